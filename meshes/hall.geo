// Plan of a concert hall, 20 m by 12 m, with two pillars and an open door in the back wall.
size = 0.7;

// The stage is the recess on the left, x < 4.
Point(1) = {0, 2.5, 0, size};
Point(2) = {4, 1.5, 0, size};
Point(3) = {4, 0, 0, size};
Point(4) = {17, 0, 0, size};
Point(5) = {20, 2.5, 0, size};
Point(6) = {20, 5, 0, size};
Point(7) = {20, 7, 0, size};
Point(8) = {20, 9.5, 0, size};
Point(9) = {17, 12, 0, size};
Point(10) = {4, 12, 0, size};
Point(11) = {4, 10.5, 0, size};
Point(12) = {0, 9.5, 0, size};
For i In {1:12}
  Line(i) = {i, i % 12 + 1};
EndFor
Curve Loop(1) = {1:12};

// Square pillars, 0.8 m wide, at (12, 3) and (12, 9).
For k In {0:1}
  first = 21 + 4 * k;
  y = 3 + 6 * k;
  Point(first) = {11.6, y - 0.4, 0, 0.81};
  Point(first + 1) = {12.4, y - 0.4, 0, 0.81};
  Point(first + 2) = {12.4, y + 0.4, 0, 0.81};
  Point(first + 3) = {11.6, y + 0.4, 0, 0.81};
  For i In {0:3}
    Line(first + i) = {first + i, first + (i + 1) % 4};
  EndFor
  Curve Loop(2 + k) = {first:first + 3};
EndFor
Plane Surface(1) = {1, 2, 3};

Physical Curve("walls") = {1:5, 7:12, 21:28};
Physical Curve("door") = {6};
Physical Surface("air") = {1};
