<?xml version="1.0" encoding="UTF-8"?>

<!-- Four lanes, two and one, joined by zippers at 100 and 200 m. Made with netconvert 1.28. -->

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50">

    <location netOffset="0.00,0.00" convBoundary="0.00,0.00,250.00,0.00" origBoundary="0.00,0.00,250.00,0.00" projParameter="!"/>

    <edge id=":first_0" function="internal">
        <lane id=":first_0_0" index="0" speed="30.00" length="40.06" shape="80.00,-4.80 120.00,-1.60"/>
        <lane id=":first_0_1" index="1" speed="30.00" length="40.06" shape="80.00,-1.60 120.00,-1.60"/>
        <lane id=":first_0_2" index="2" speed="30.00" length="40.06" shape="80.00,1.60 120.00,1.60"/>
        <lane id=":first_0_3" index="3" speed="30.00" length="40.06" shape="80.00,4.80 120.00,1.60"/>
    </edge>
    <edge id=":second_0" function="internal">
        <lane id=":second_0_0" index="0" speed="30.00" length="40.03" shape="180.00,-1.60 220.00,0.00"/>
        <lane id=":second_0_1" index="1" speed="30.00" length="40.03" shape="180.00,1.60 220.00,0.00"/>
    </edge>

    <edge id="four" from="start" to="first" priority="-1" spreadType="center">
        <lane id="four_0" index="0" speed="30.00" length="80.00" shape="0.00,-4.80 80.00,-4.80"/>
        <lane id="four_1" index="1" speed="30.00" length="80.00" shape="0.00,-1.60 80.00,-1.60"/>
        <lane id="four_2" index="2" speed="30.00" length="80.00" shape="0.00,1.60 80.00,1.60"/>
        <lane id="four_3" index="3" speed="30.00" length="80.00" shape="0.00,4.80 80.00,4.80"/>
    </edge>
    <edge id="one" from="second" to="end" priority="-1" spreadType="center">
        <lane id="one_0" index="0" speed="30.00" length="30.00" shape="220.00,0.00 250.00,0.00"/>
    </edge>
    <edge id="two" from="first" to="second" priority="-1" spreadType="center">
        <lane id="two_0" index="0" speed="30.00" length="60.00" shape="120.00,-1.60 180.00,-1.60"/>
        <lane id="two_1" index="1" speed="30.00" length="60.00" shape="120.00,1.60 180.00,1.60"/>
    </edge>

    <junction id="end" type="dead_end" x="250.00" y="0.00" incLanes="one_0" intLanes="" shape="250.00,-1.60 250.00,1.60"/>
    <junction id="first" type="zipper" x="100.00" y="0.00" incLanes="four_0 four_1 four_2 four_3" intLanes=":first_0_0 :first_0_1 :first_0_2 :first_0_3" shape="120.00,3.20 120.00,-3.20 80.00,-6.40 80.00,6.40" radius="20.00">
        <request index="0" response="0010" foes="0010" cont="0"/>
        <request index="1" response="0001" foes="0001" cont="0"/>
        <request index="2" response="1000" foes="1000" cont="0"/>
        <request index="3" response="0100" foes="0100" cont="0"/>
    </junction>
    <junction id="second" type="zipper" x="200.00" y="0.00" incLanes="two_0 two_1" intLanes=":second_0_0 :second_0_1" shape="220.00,1.60 220.00,-1.60 180.00,-3.20 180.00,3.20" radius="20.00">
        <request index="0" response="10" foes="10" cont="0"/>
        <request index="1" response="01" foes="01" cont="0"/>
    </junction>
    <junction id="start" type="dead_end" x="0.00" y="0.00" incLanes="" intLanes="" shape="0.00,6.40 0.00,-6.40"/>

    <connection from="four" to="two" fromLane="0" toLane="0" via=":first_0_0" dir="s" state="Z"/>
    <connection from="four" to="two" fromLane="1" toLane="0" via=":first_0_1" dir="s" state="Z"/>
    <connection from="four" to="two" fromLane="2" toLane="1" via=":first_0_2" dir="s" state="Z"/>
    <connection from="four" to="two" fromLane="3" toLane="1" via=":first_0_3" dir="s" state="Z"/>
    <connection from="two" to="one" fromLane="0" toLane="0" via=":second_0_0" dir="s" state="Z"/>
    <connection from="two" to="one" fromLane="1" toLane="0" via=":second_0_1" dir="s" state="Z"/>

    <connection from=":first_0" to="two" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":first_0" to="two" fromLane="1" toLane="0" dir="s" state="M"/>
    <connection from=":first_0" to="two" fromLane="2" toLane="1" dir="s" state="M"/>
    <connection from=":first_0" to="two" fromLane="3" toLane="1" dir="s" state="M"/>
    <connection from=":second_0" to="one" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":second_0" to="one" fromLane="1" toLane="0" dir="s" state="M"/>

</net>
