# A batch of FBG interrogator samples. The header carries the last sample's time.
std_msgs/Header header
float64[] offsets      # s, each sample's time minus the header's
uint16 gratings        # wavelengths in each sample
float64[] wavelengths  # m, sample by sample; NaN where a grating's peak was not found
uint32 lost            # samples that went missing since the previous batch
