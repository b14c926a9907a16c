# A virtual fixture for a handheld robot's tip. It holds until the next one, or until the robot leaves ENABLED.
std_msgs/Header header
float64[] points              # m, x, y and z of each. One is a point, more are the corners of a curve, and none is no fixture
float64 softness              # the share of the hand's distance from the fixture that the tip keeps: 0 is hard
bool free_height              # it acts along x and y only
