"""The names that tables give their columns, the likeliest first, and the words for no value and for a total."""

import re

from hon_gpu.core.attributes import MODES, PEOPLE


def _pairs(text: str) -> list[tuple[str, str]]:
    return [pair.partition(",")[::2] for pair in text.split()]


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


NODE_ROUTES = _names("nodes node_ids node_sequence node_path node_list route_nodes path_nodes")
LINK_ROUTES = _names(
    "edges links edge_ids link_ids edge_sequence link_sequence edge_path link_path edge_list link_list route_edges "
    "route_links matched_edges segments road_ids segment_ids opath"
)
ROUTES = (
    *_names("cpath path route"),
    *NODE_ROUTES,
    *LINK_ROUTES,
    *_names("paths routes matched_path trajectory sequence itinerary stops stations walk"),
)

NODES = ("node", "node_id")
LINKS = _names("link link_id edge edge_id segment segment_id road_id matched_edge vehicle_edge")
PLACES = _names(
    "vertex stop stop_id station station_id location location_id junction intersection airport zone zone_id place "
    "cell cell_id sensor sensor_id osmid"
)
VISITS = (*NODES, *LINKS, *PLACES)

TRIPS = _names(
    "trip_id trip trajectory_id traj_id traj track_id path_id journey_id journey trip_no trip_number tid trace_id "
    "session_id session trajectory track ride_id order_id itinerary_id itin_id leg_id leg tour_id tour"
)
VEHICLES = _names("vehicle vehicle_id veh_id taxi_id car_id device_id driver_id")
SERVICE_DAYS = _names("service_date service_day operating_date operating_day")
GROUPS = (*TRIPS, *PEOPLE, *VEHICLES, "route_id", "id", "path", "route")

SEQUENCES = _names(
    "seq sequence sequence_number seq_no seq_num seq_id stop_sequence path_seq order step visit point_index"
)
WEAK_SEQUENCES = _names("position pos index idx rank leg leg_no leg_number")
TIMES = _names(
    "time timestamp datetime t ts time_s enter_time entry_time arrival_time arrival departure_time departure "
    "gps_time timestep timestep_time seconds epoch unix_time date"
)
WEIGHTS = _names("weight count frequency freq weights counts")
VOLUMES = _names("trips n_trips num_trips trip_count volume flow demand passengers n")

DEGREES_NORTH = _names("lat latitude gps_lat gps_latitude location_lat lat_deg")
DEGREES_EAST = _names("lon lng long longitude gps_lon gps_lng gps_longitude location_long lon_deg")
LATITUDES, LONGITUDES = (*DEGREES_NORTH, "y"), (*DEGREES_EAST, "x")
WKT = _names("geometry wkt geom the_geom")
GEOMETRIES = ("polyline", *WKT, "coordinates", "encoded_polyline", "linestring", "coords")
OTHERS = _names("origin destination source target from to from_node to_node from_node_id length dest u v")

KNOWN = (*ROUTES, *VISITS, *GROUPS, *SEQUENCES, *TIMES, *MODES, *WEIGHTS, *LATITUDES, *LONGITUDES, *GEOMETRIES, *OTHERS)


NODE_IDS = (*NODES, "node_no", "osmid")
LINK_IDS = _names("link_id edge_id id link edge fid link_no no segment_id gid")
ZONES = _names("zone zone_id taz taz_id zone_no district")
EASTINGS = _names("x x_coord easting coord_x vehicle_x")
NORTHINGS = _names("y y_coord northing coord_y vehicle_y")
AMOUNTS = _names("trips demand volume flow count weight frequency vehicles total value")
COUNTS = _names("count counted counts observed volume flow vehicles")
# `from` and `to` precede `u` and `v`: where OSMnx writes both, they are the ones that follow the line.
LINK_ENDS = _pairs(
    "from_node_id,to_node_id from_node,to_node source,target from,to u,v init_node,term_node from_id,to_id "
    "source_id,target_id source_node,target_node from_node_no,to_node_no start_node,end_node "
    "start_node_id,end_node_id a_node,b_node f_node,t_node node1,node2 tail,head src,dst edge_from,edge_to "
    "origin,destination start,end a,b"
)
TRIP_ENDS = _pairs(
    "origin,destination o_node_id,d_node_id o_zone_id,d_zone_id origin_id,destination_id origin_node,destination_node "
    "from_node_id,to_node_id from_node,to_node from_zone_id,to_zone_id orig_taz,dest_taz origin_zone,destination_zone "
    "from_taz,to_taz from_zone,to_zone from,to source,target origin,dest orig,dest ori,des o,d start,end "
    "from_link,to_link from_edge,to_edge origin_link,destination_link start_link,end_link"
)

STEP_ENDS = _pairs(
    "u,v from,to source,target src,dst src,dest origin,destination origin,dest orig,dest o,d start,end tail,head "
    "departure,arrival dep,arr board,alight boarding,alighting entry,exit a,b i,j 1,2 ,next prev, previous, ,to"
)
"""These begin or end two names that are otherwise alike."""

MISSING = ("NA", "NaN", "nan", "NAN", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL", "None", "-", "?", "\\N")
NO_NUMBER = rf"(?i)^\s*({'|'.join(re.escape(word) for word in MISSING if len(word) > 1)})?\s*$"
"""A lone mark in a column of numbers may be a slip, so it is refused there."""
TOTAL = r"(?i:(?:(?:grand|row|col|column)[ _])?(?:totals?|sums?|summe|gesamt|totale|totaal|合计|总计|Σ)):?"
