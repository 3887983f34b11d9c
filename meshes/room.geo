// A room, 5 m by 4 m and 3 m high, with a window of 2 m by 1.2 m in the wall x = 5.
size = 0.75;

x[] = {0, 5, 5, 0};
y[] = {0, 0, 4, 4};
window_y[] = {1, 3, 3, 1};
window_z[] = {1, 1, 2.2, 2.2};
For i In {0:3}
  Point(1 + i) = {x[i], y[i], 0, size};
  Point(5 + i) = {x[i], y[i], 3, size};
  Point(9 + i) = {5, window_y[i], window_z[i], size};
EndFor
For i In {0:3}
  j = (i + 1) % 4;
  Line(1 + i) = {1 + i, 1 + j};
  Line(5 + i) = {5 + i, 5 + j};
  Line(9 + i) = {1 + i, 5 + i};
  Line(13 + i) = {9 + i, 9 + j};
EndFor
For i In {0:3}
  Curve Loop(1 + i) = {1 + i, 9 + (i + 1) % 4, -(5 + i), -(9 + i)};
EndFor
Curve Loop(5) = {1:4};
Curve Loop(6) = {5:8};
Curve Loop(7) = {13:16};
Plane Surface(1) = {1};
Plane Surface(2) = {2, 7};
For i In {3:7}
  Plane Surface(i) = {i};
EndFor
Surface Loop(1) = {1:7};
Volume(1) = {1};

// The walls include the floor and the ceiling.
Physical Surface("walls") = {1:6};
Physical Surface("window") = {7};
Physical Volume("air") = {1};
