<?xml version="1.0" encoding="UTF-8"?>
<!-- [0, 2] x [0, 2] without the square above (1, 1), as three squares that are turned against each other. -->
<xml>
  <MultiPatch parDim="2" id="0">
    <patches type="id_range">10 12</patches>
    <interfaces>
      10 2 11 3 1 0 1 0
      10 4 12 4 0 1 1 0
    </interfaces>
    <boundary name="ends">11 4 12 3</boundary>
    <boundary name="notch">11 1 12 2</boundary>
    <boundary name="back">10 1 10 3 11 2 12 1</boundary>
  </MultiPatch>
  <Geometry type="TensorBSpline2" id="10">
    <Basis type="TensorBSplineBasis2">
      <Basis type="BSplineBasis" index="0"><KnotVector degree="1">0 0 1 1</KnotVector></Basis>
      <Basis type="BSplineBasis" index="1"><KnotVector degree="1">0 0 1 1</KnotVector></Basis>
    </Basis>
    <coefs geoDim="2">0 0  1 0  0 1  1 1</coefs>
  </Geometry>
  <Geometry type="TensorBSpline2" id="11">
    <Basis type="TensorBSplineBasis2">
      <Basis type="BSplineBasis" index="0"><KnotVector degree="1">0 0 1 1</KnotVector></Basis>
      <Basis type="BSplineBasis" index="1"><KnotVector degree="1">0 0 1 1</KnotVector></Basis>
    </Basis>
    <coefs geoDim="2">1 1  1 0  2 1  2 0</coefs>
  </Geometry>
  <Geometry type="TensorBSpline2" id="12">
    <Basis type="TensorBSplineBasis2">
      <Basis type="BSplineBasis" index="0"><KnotVector degree="1">0 0 1 1</KnotVector></Basis>
      <Basis type="BSplineBasis" index="1"><KnotVector degree="1">0 0 1 1</KnotVector></Basis>
    </Basis>
    <coefs geoDim="2">0 2  1 2  0 1  1 1</coefs>
  </Geometry>
</xml>
