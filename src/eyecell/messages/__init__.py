"""Message fields to core types and back, for rclpy and rosbags messages alike."""
