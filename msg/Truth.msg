# The simulator's own state. Only the recorder and viewers may read it.
std_msgs/Header header
geometry_msgs/Pose unbent  # where the tip would be on a rigid shaft
geometry_msgs/Point tip
geometry_msgs/Point trocar
float64[2] sclera_force    # N, in the tool's frame
float64[2] tip_force       # N, in the tool's frame
float64 insertion_depth    # m of shaft past the trocar; negative outside the eye
float64 depth              # m below the undisturbed ILM, along the OCT beam
float64 clearance          # m above the RPE, along the OCT beam
bool pierced
string touched             # what the tool must not touch and does: sclera, wall, lens or empty
