<?xml version="1.0" encoding="UTF-8"?>
<network name="one bridge">
	<nodes>
		<node id="west" x="0" y="1000"/>
		<node id="north" x="1000" y="2000"/>
		<node id="square" x="1000" y="1000"/>
		<node id="bridge" x="2000" y="1000"/>
		<node id="east" x="3000" y="1000"/>
		<node id="south" x="2000" y="0"/>
	</nodes>
	<links>
		<link id="1" from="west" to="square" length="1000" freespeed="10" capacity="600" permlanes="1" modes="car"/>
		<link id="2" from="north" to="square" length="1000" freespeed="10" capacity="600" permlanes="1" modes="car"/>
		<link id="3" from="square" to="bridge" length="1000" freespeed="10" capacity="600" permlanes="1" modes="car"/>
		<link id="4" from="bridge" to="east" length="1000" freespeed="10" capacity="600" permlanes="1" modes="car"/>
		<link id="5" from="bridge" to="south" length="1000" freespeed="10" capacity="600" permlanes="1" modes="car"/>
	</links>
</network>
