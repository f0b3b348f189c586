<?xml version="1.0" encoding="UTF-8"?>

<!-- Three lanes for 4 km, with an on-ramp at 3 km. Made with netconvert 1.28. -->

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50">

    <location netOffset="0.00,0.00" convBoundary="0.00,-50.00,4000.00,0.00" origBoundary="0.00,-50.00,4000.00,0.00" projParameter="!"/>

    <edge id="after" from="taper" to="end" priority="-1">
        <lane id="after_0" index="0" speed="31.00" length="750.00" shape="3254.00,-8.00 4000.00,-8.00"/>
        <lane id="after_1" index="1" speed="31.00" length="750.00" shape="3254.00,-4.80 4000.00,-4.80"/>
        <lane id="after_2" index="2" speed="31.00" length="750.00" shape="3254.00,-1.60 4000.00,-1.60"/>
    </edge>
    <edge id="before" from="start" to="join" priority="-1">
        <lane id="before_0" index="0" speed="31.00" length="2931.44" shape="0.00,-8.00 2921.70,-8.00"/>
        <lane id="before_1" index="1" speed="31.00" length="2931.44" shape="0.00,-4.80 2921.70,-4.80"/>
        <lane id="before_2" index="2" speed="31.00" length="2931.44" shape="0.00,-1.60 2921.70,-1.60"/>
    </edge>
    <edge id="merge" from="join" to="taper" priority="-1">
        <lane id="merge_0" index="0" speed="31.00" length="334.96" acceleration="1" shape="2924.90,-11.20 3246.00,-11.20"/>
        <lane id="merge_1" index="1" speed="31.00" length="334.96" shape="2924.90,-8.00 3246.00,-8.00"/>
        <lane id="merge_2" index="2" speed="31.00" length="334.96" shape="2924.90,-4.80 3246.00,-4.80"/>
        <lane id="merge_3" index="3" speed="31.00" length="334.96" shape="2924.90,-1.60 3246.00,-1.60"/>
    </edge>
    <edge id="ramp" from="slip" to="join" priority="-1">
        <lane id="ramp_0" index="0" speed="22.00" length="325.45" shape="2600.20,-51.59 2921.71,-11.40"/>
    </edge>

    <junction id="end" type="dead_end" x="4000.00" y="0.00" incLanes="after_0 after_1 after_2" intLanes="" shape="4000.00,-9.60 4000.00,0.00"/>
    <junction id="join" type="priority" x="3000.00" y="0.00" incLanes="ramp_0 before_0 before_1 before_2" intLanes="" shape="2924.90,0.00 2924.90,-12.80 2923.79,-12.81 2923.40,-12.82 2923.01,-12.86 2922.54,-12.91 2921.91,-12.99 2921.51,-9.81 2921.70,-9.60 2921.70,0.00">
        <request index="0" response="0000" foes="0000"/>
        <request index="1" response="0000" foes="0000"/>
        <request index="2" response="0000" foes="0000"/>
        <request index="3" response="0000" foes="0000"/>
    </junction>
    <junction id="slip" type="dead_end" x="2600.00" y="-50.00" incLanes="" intLanes="" shape="2600.00,-50.00 2600.40,-53.18"/>
    <junction id="start" type="dead_end" x="0.00" y="0.00" incLanes="" intLanes="" shape="0.00,0.00 0.00,-9.60"/>
    <junction id="taper" type="priority" x="3250.00" y="0.00" incLanes="merge_0 merge_1 merge_2 merge_3" intLanes="" shape="3254.00,0.00 3254.00,-9.60 3250.97,-10.43 3249.03,-11.97 3247.79,-12.56 3246.00,-12.80 3246.00,0.00">
        <request index="0" response="000" foes="000"/>
        <request index="1" response="000" foes="000"/>
        <request index="2" response="000" foes="000"/>
    </junction>

    <connection from="before" to="merge" fromLane="0" toLane="1" dir="s" state="M"/>
    <connection from="before" to="merge" fromLane="1" toLane="2" dir="s" state="M"/>
    <connection from="before" to="merge" fromLane="2" toLane="3" dir="s" state="M"/>
    <connection from="merge" to="after" fromLane="1" toLane="0" dir="s" state="M"/>
    <connection from="merge" to="after" fromLane="2" toLane="1" dir="s" state="M"/>
    <connection from="merge" to="after" fromLane="3" toLane="2" dir="s" state="M"/>
    <connection from="ramp" to="merge" fromLane="0" toLane="0" dir="s" state="M"/>

</net>
