# The fields of crtk_msgs/StringStamped.
std_msgs/Header header
string string
