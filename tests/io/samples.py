"""Small files of simulations, networks and demand, written for these tests."""

import pandas as pd


def save(folder, content, name="input.xml"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def rows(table, *columns):
    """The table as tuples, with None for what is missing."""
    table = table.reset_index()[list(columns)]
    return [tuple(None if pd.isna(value) is True else value for value in row) for row in table.itertuples(index=False)]


def event(time, kind, **attributes):
    written = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    return f'\t<event time="{time}.0" type="{kind}" {written}  />\n'


def drive(person, links, start=0, mode="car", vehicle=None):
    """The events of one leg, a second on each link."""
    vehicle, end = vehicle or f"car of {person}", start + len(links)
    events = [
        event(start, "actend", person=person, link=links[0], actType="home"),
        event(start, "departure", person=person, link=links[0], legMode=mode),
        event(start, "PersonEntersVehicle", person=person, vehicle=vehicle),
        event(start, "vehicle enters traffic", person=person, link=links[0], vehicle=vehicle, networkMode=mode),
    ]
    for step in range(1, len(links)):
        events.append(event(start + step, "left link", link=links[step - 1], vehicle=vehicle))
        events.append(event(start + step, "entered link", link=links[step], vehicle=vehicle))
    return [
        *events,
        event(end, "vehicle leaves traffic", person=person, link=links[-1], vehicle=vehicle, networkMode=mode),
        event(end, "arrival", person=person, link=links[-1], legMode=mode),
    ]


def events_xml(*legs):
    """The events of all legs, in the order of time."""
    events = sorted((line for leg in legs for line in leg), key=lambda line: float(line.split('"')[1]))
    return f'<?xml version="1.0" encoding="utf-8"?>\n<events version="1.0">\n{"".join(events)}</events>\n'


PLANS = """<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE population SYSTEM "population_v6.dtd">
<population>
  <person id="007">
    <attributes><attribute name="age" class="java.lang.Integer">40</attribute></attributes>
    <plan selected="no">
      <leg mode="car"><route type="links" start_link="9" end_link="8">9 8</route></leg>
    </plan>
    <plan selected="yes">
      <activity type="home" link="1" end_time="07:00:00"/>
      <leg mode="car" trav_time="00:10:00">
        <attributes><attribute name="routingMode" class="java.lang.String">car</attribute></attributes>
        <route type="links" start_link="1" end_link="3">1 2 3</route>
      </leg>
      <activity type="work" link="3" max_dur="08:00:00"/>
      <leg mode="car"><route type="links" start_link="3" end_link="3"/></leg>
      <activity type="shop" link="3"/>
      <leg mode="walk"><route type="generic" start_link="3" end_link="3"/></leg>
      <leg mode="pt"><route type="default_pt" start_link="3" end_link="1">{"transitLineId":"7"}</route></leg>
      <leg mode="bike" dep_time="25:10:00"><route type="links" start_link="1" end_link="2">1 2</route></leg>
    </plan>
  </person>
</population>
"""

SUMO_ROUTES = """<routes>
  <vType id="coach" vClass="bus"/>
  <route id="main" edges="a b c"/>
  <routeDistribution id="either">
    <route refId="main" probability="3"/>
    <route id="side" edges="a d" probability="1"/>
  </routeDistribution>
  <vehicle id="inline" depart="5"><route edges="-438456377#0 :j_0 b "/></vehicle>
  <vehicle id="named" type="coach" depart="00:01:00" route="main"/>
  <flow id="stream" begin="100" end="200" number="8" route="either"/>
  <trip id="unrouted" depart="0" from="a" to="c"/>
  <person id="walker" depart="0"><walk edges="a b"/></person>
</routes>
"""

MATSIM_NETWORK = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE network SYSTEM "network_v2.dtd">
<network>
  <attributes><attribute name="coordinateReferenceSystem" class="java.lang.String">EPSG:26914</attribute></attributes>
  <nodes>
    <node id="007" x="0" y="0"/>
    <node id="NA" x="100" y="0"/>
    <node id="成都南路" x="100" y="50.5"/>
    <node id="alone" x="9" y="9"/>
  </nodes>
  <links capperiod="01:00:00">
    <link id="1" from="007" to="NA" length="100" freespeed="10" modes="car, bike">
      <attributes><attribute name="coordinateReferenceSystem" class="java.lang.String">no</attribute></attributes>
    </link>
    <link id="2" from="NA" to="成都南路" length="60" freespeed="20"/>
    <link id="3" from="NA" to="成都南路" length="70" freespeed="Infinity" modes="pt"/>
  </links>
</network>
"""

SUMO_NETWORK = """<net version="1.20">
  <location netOffset="-500.00,-4000.00" projParameter="+proj=utm +zone=32 +ellps=WGS84"/>
  <edge id=":b_0" function="internal"><lane id=":b_0_0" speed="9" length="3"/></edge>
  <edge id=":b_c0" function="crossing"><lane id=":b_c0_0" allow="pedestrian" speed="1" length="3"/></edge>
  <edge id="-1#0" from="a" to="b" shape="0.00,0.00 50.00,5.00,2.00 100.00,0.00">
    <lane id="-1#0_0" allow="pedestrian" speed="2" length="100"/>
    <lane id="-1#0_1" allow="bus passenger" speed="10" length="100"/>
  </edge>
  <edge id="2" from="b" to="c"><lane id="2_0" speed="20" length="60"/></edge>
  <edge id="3" from="c" to="a"><lane id="3_0" disallow="passenger" speed="20" length="80"/></edge>
  <junction id="a" type="dead_end" x="0.00" y="0.00"/>
  <junction id="b" type="priority" x="100.00" y="0.00"/>
  <junction id="c" type="priority" x="100.00" y="60.00"/>
  <junction id=":b_1_0" type="internal" x="99.00" y="1.00"/>
  <connection from="-1#0" to="2" fromLane="1" toLane="0"/>
</net>
"""

GRAPHML = """<?xml version='1.0' encoding='utf-8'?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="graph" attr.name="crs" attr.type="string"/>
  <key id="d1" for="node" attr.name="x" attr.type="string"/>
  <key id="d2" for="node" attr.name="y" attr.type="string"/>
  <key id="d3" for="edge" attr.name="length" attr.type="string"><default>10</default></key>
  <key id="d4" for="edge" attr.name="maxspeed" attr.type="string"/>
  <graph edgedefault="directed">
    <node id="1"><data key="d1">8.5</data><data key="d2">47.3</data></node>
    <node id="2"><data key="d1">8.6</data><data key="d2">47.4</data></node>
    <edge source="1" target="2" id="0"><data key="d3">100</data><data key="d4">36</data></edge>
    <edge source="1" target="2" id="1"><data key="d4">['30', '50']</data></edge>
    <edge source="2" target="1" id="0"><data key="d3">1609.344</data><data key="d4">60 mph</data></edge>
    <data key="d0">epsg:4326</data>
  </graph>
</graphml>
"""

TNTP_NETWORK = """<NUMBER OF ZONES> 1
<NUMBER OF NODES> 3
<FIRST THRU NODE> 2
<NUMBER OF LINKS> 3
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\t;
\t1\t2\t900\t6\t4\t0.15\t;
\t2\t3\t900\t5\t2.5\t0.15\t;
\t3\t1\t900\t1\t0\t0.15\t;
"""

TNTP_TRIPS = """<NUMBER OF ZONES> 3
<TOTAL OD FLOW> 112.5
<END OF METADATA>

Origin \t1
    1 :      0.0;     2 :    100.0;
    3 :      2.5;
Origin 2
    1 : 10;
"""

EDGE_TABLE = """link_id,from_node_id,to_node_id,directed,length,free_speed,allowed_uses,geometry
1e5,007,NA,true,100.5,10,"auto, bike","LINESTRING (0 0, 5 1, 10 0)"
=1+1,NA,King's Cross,false,60,20,walk,"LINESTRING (10 0, 10 6)"
"""
