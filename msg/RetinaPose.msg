# Where the retina is in one image. While tracking is false, the other fields repeat the last tracked image.
std_msgs/Header header
bool tracking
float64[6] map_from_image  # a11 a12 tx a21 a22 ty: from this image's pixels to the first image's
float64[9] covariance      # of the image centre's x and y in the map (px) and of the angle (rad), row-major
float64 match              # share of the image's vessel points on known ground that lie on mapped vessels
geometry_msgs/Pose pose    # the frame "retina" in the header's frame
