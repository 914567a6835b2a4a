<?xml version="1.0" encoding="utf-8"?>
<events version="1.0">
	<event time="25200.0" type="departure" person="1" link="1" legMode="car"/>
	<event time="25200.0" type="vehicle enters traffic" person="1" link="1" vehicle="1" networkMode="car"/>
	<event time="25201.0" type="left link" link="1" vehicle="1"/>
	<event time="25201.0" type="entered link" link="3" vehicle="1"/>
	<event time="25260.0" type="departure" person="9" link="1" legMode="walk"/>
	<event time="25301.0" type="left link" link="3" vehicle="1"/>
	<event time="25301.0" type="entered link" link="4" vehicle="1"/>
	<event time="25350.0" type="departure" person="2" link="2" legMode="car"/>
	<event time="25350.0" type="vehicle enters traffic" person="2" link="2" vehicle="2" networkMode="car"/>
	<event time="25351.0" type="left link" link="2" vehicle="2"/>
	<event time="25351.0" type="entered link" link="3" vehicle="2"/>
	<event time="25401.0" type="vehicle leaves traffic" person="1" link="4" vehicle="1" networkMode="car"/>
	<event time="25401.0" type="arrival" person="1" link="4" legMode="car"/>
	<event time="25451.0" type="left link" link="3" vehicle="2"/>
	<event time="25451.0" type="entered link" link="5" vehicle="2"/>
	<event time="25500.0" type="departure" person="3" link="1" legMode="car"/>
	<event time="25500.0" type="vehicle enters traffic" person="3" link="1" vehicle="3" networkMode="car"/>
	<event time="25501.0" type="left link" link="1" vehicle="3"/>
	<event time="25501.0" type="entered link" link="3" vehicle="3"/>
	<event time="25551.0" type="vehicle leaves traffic" person="2" link="5" vehicle="2" networkMode="car"/>
	<event time="25551.0" type="arrival" person="2" link="5" legMode="car"/>
	<event time="25601.0" type="left link" link="3" vehicle="3"/>
	<event time="25601.0" type="entered link" link="4" vehicle="3"/>
	<event time="25650.0" type="departure" person="4" link="2" legMode="car"/>
	<event time="25650.0" type="vehicle enters traffic" person="4" link="2" vehicle="4" networkMode="car"/>
	<event time="25651.0" type="left link" link="2" vehicle="4"/>
	<event time="25651.0" type="entered link" link="3" vehicle="4"/>
	<event time="25701.0" type="vehicle leaves traffic" person="3" link="4" vehicle="3" networkMode="car"/>
	<event time="25701.0" type="arrival" person="3" link="4" legMode="car"/>
	<event time="25751.0" type="left link" link="3" vehicle="4"/>
	<event time="25751.0" type="entered link" link="5" vehicle="4"/>
	<event time="25800.0" type="departure" person="5" link="1" legMode="car"/>
	<event time="25800.0" type="vehicle enters traffic" person="5" link="1" vehicle="5" networkMode="car"/>
	<event time="25801.0" type="left link" link="1" vehicle="5"/>
	<event time="25801.0" type="entered link" link="3" vehicle="5"/>
	<event time="25851.0" type="vehicle leaves traffic" person="4" link="5" vehicle="4" networkMode="car"/>
	<event time="25851.0" type="arrival" person="4" link="5" legMode="car"/>
	<event time="25901.0" type="left link" link="3" vehicle="5"/>
	<event time="25901.0" type="entered link" link="4" vehicle="5"/>
	<event time="25950.0" type="departure" person="6" link="2" legMode="car"/>
	<event time="25950.0" type="vehicle enters traffic" person="6" link="2" vehicle="6" networkMode="car"/>
	<event time="25951.0" type="left link" link="2" vehicle="6"/>
	<event time="25951.0" type="entered link" link="3" vehicle="6"/>
	<event time="26001.0" type="vehicle leaves traffic" person="5" link="4" vehicle="5" networkMode="car"/>
	<event time="26001.0" type="arrival" person="5" link="4" legMode="car"/>
	<event time="26051.0" type="left link" link="3" vehicle="6"/>
	<event time="26051.0" type="entered link" link="5" vehicle="6"/>
	<event time="26100.0" type="departure" person="7" link="1" legMode="car"/>
	<event time="26100.0" type="vehicle enters traffic" person="7" link="1" vehicle="7" networkMode="car"/>
	<event time="26100.0" type="arrival" person="9" link="3" legMode="walk"/>
	<event time="26101.0" type="left link" link="1" vehicle="7"/>
	<event time="26101.0" type="entered link" link="3" vehicle="7"/>
	<event time="26151.0" type="vehicle leaves traffic" person="6" link="5" vehicle="6" networkMode="car"/>
	<event time="26151.0" type="arrival" person="6" link="5" legMode="car"/>
	<event time="26201.0" type="left link" link="3" vehicle="7"/>
	<event time="26201.0" type="entered link" link="4" vehicle="7"/>
	<event time="26250.0" type="departure" person="8" link="2" legMode="car"/>
	<event time="26250.0" type="vehicle enters traffic" person="8" link="2" vehicle="8" networkMode="car"/>
	<event time="26251.0" type="left link" link="2" vehicle="8"/>
	<event time="26251.0" type="entered link" link="3" vehicle="8"/>
	<event time="26301.0" type="vehicle leaves traffic" person="7" link="4" vehicle="7" networkMode="car"/>
	<event time="26301.0" type="arrival" person="7" link="4" legMode="car"/>
	<event time="26351.0" type="left link" link="3" vehicle="8"/>
	<event time="26351.0" type="entered link" link="5" vehicle="8"/>
	<event time="26451.0" type="vehicle leaves traffic" person="8" link="5" vehicle="8" networkMode="car"/>
	<event time="26451.0" type="arrival" person="8" link="5" legMode="car"/>
</events>
