# The controller after one step.
std_msgs/Header header
string state         # DISABLED, ENABLED, PAUSED or FAULT
string mode          # free, rcm or insertion
bool busy            # on the way to a move_cp goal, or drawing the needle out at fault
float64 deviation    # m, from the pivot to the measured shaft; NaN without a pivot
float64 speed_scale  # 1 is full speed; it falls as the deviation nears its tolerance
string reason        # why the robot is at fault or held back, else empty
