// A section through three layers of ground, 2000 m wide and 1000 m deep, below the line y = 0.
size = 60;

// Left and right ends of the surface, the two interfaces and the bottom.
left[] = {0, -250, -700, -1000};
right[] = {0, -330, -560, -1000};
For i In {0:3}
  Point(1 + i) = {0, left[i], 0, size};
  Point(5 + i) = {2000, right[i], 0, size};
EndFor
Point(9) = {600, -340, 0, size};
Point(10) = {1300, -220, 0, size};
Point(11) = {700, -640, 0, size};
Point(12) = {1400, -720, 0, size};

Line(1) = {1, 5};
Spline(2) = {2, 9, 10, 6};
Spline(3) = {3, 11, 12, 7};
Line(4) = {4, 8};
For i In {1:3}
  Line(10 + i) = {i, i + 1};
  Line(20 + i) = {4 + i, 5 + i};
  Curve Loop(i) = {10 + i, i + 1, -(20 + i), -i};
  Plane Surface(i) = {i};
EndFor

Physical Curve("surface") = {1};
// The three sides along which the section is cut out of the ground: left, right and bottom.
Physical Curve("sides") = {4, 11:13, 21:23};
Physical Surface("sediment") = {1};
Physical Surface("sandstone") = {2};
Physical Surface("granite") = {3};
