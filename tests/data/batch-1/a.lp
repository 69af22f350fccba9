Minimize
 cost: 2 x + 3 y
Subject To
 need: x + y >= 1
End
