"""Every safety rule of the cell, with its reaction, its inputs and its limit. docs/safety.md has the hazards.

A check returns why its rule is broken, or "". NaN stands for "not measured", and breaks no comparison. A limit in
lower case is a setting under `rcm_controller`.
"""

import math

from eyecell.control.safety.rulebook import (
    AnyRule,
    Following,
    Move,
    Reaction,
    Request,
    Rule,
    Rules,
    Sample,
    Setpoint,
    Timing,
)
from eyecell.signals import OperatingState

REFUSE, LIMIT, SLIDE, BRAKE, WAIT, FAULT, WITHDRAW, DISABLE = Reaction

MAX_COMMAND_AGE = 1.0
"""How far a command's stamp may be from the present, s."""
STOPPING_COMMANDS = ("disable", "pause", "halt")
MAX_JOINT_GAP = 0.1
"""Longest time between two joint samples while enabled, s."""
MAX_FOLLOWING_ERROR = 2e-3
"""Largest distance between the commanded and the measured tip, m."""
TOUCHING = 0.01
"""Sclera force from which the shaft counts as in the eye, even if no pivot is set, N."""
EARLY_SHARE = 0.1
"""The share of its limit by which a growing sclera force faults early, so that the arm stops under the limit."""
BLIND_SLACK = 0.1e-3
"""A tip this far past `blind_margin` must have been guided there by OCT, m."""
BAND_MARGIN = 10e-6
"""How far the tip stays above the first outer band, which may be the RPE itself, m."""
DEPTH_SLACK = 15e-6
"""A tip at rest passes its depth bound when the retina rises. By this much it is in the first outer band, m."""
WELL_PAST = 0.3e-3
"""How far the eye's and the shaft's own motion can carry a tip past a bound, m."""
AT_LIMIT, SINGULAR = "a joint is at its limit", "the arm is near a singularity"

# ---- Before a command is carried out ----
COMMANDS = Rules[Request]()


@COMMANDS.add(REFUSE, inputs="the command's stamp", limit="MAX_COMMAND_AGE")
def stale_command(request: Request) -> str:
    if abs(request.age) <= MAX_COMMAND_AGE or request.name in STOPPING_COMMANDS:
        return ""
    return f"the {request.name} command is stale: its time is {abs(request.age):.1f} s from now; a zero stamp means now"


@COMMANDS.add(REFUSE, inputs="the state", limit="ENABLED")
def goal_while_not_enabled(request: Request) -> str:
    action = {"goal": "move", "fixture": "set a fixture"}.get(request.name)
    return f"cannot {action} while {request.state.value}" if action and request.state != OperatingState.ENABLED else ""


@COMMANDS.add(REFUSE, inputs="joints, the pivot", limit="supervisor.INSIDE_DEPTH")
def pivot_change_in_eye(request: Request) -> str:
    changes_pivot = request.name in ("free", "register_pivot")
    return "the needle is inside the eye; retract it to the pivot first" if changes_pivot and request.in_eye else ""


@COMMANDS.add(REFUSE, inputs="OCT, joints", limit="the ILM")
def lean_in_retina(request: Request) -> str:
    moves_pivot = request.name in ("lean", "follow")
    return f"the pivot cannot {request.name} with the needle in the retina" if moves_pivot and request.in_retina else ""


# ---- At each joint sample, while the robot is enabled or at fault ----
TIMING = Rules[Timing]()


@TIMING.add(FAULT, inputs="joints", limit="timing.INPUT_TIMEOUT, timing.TIME_JUMP")
def joint_clock(timing: Timing) -> str:
    return timing.joints.timing_fault


@TIMING.add(FAULT, inputs="the procedure's status", limit="a failure")
def procedure_aborted(timing: Timing) -> str:
    # A handheld robot stays enabled, because at fault it would stop cancelling the hand's tremor.
    return "" if timing.handheld else timing.procedure.failure


@TIMING.add(FAULT, inputs="the procedure's status", limit="timing.INPUT_TIMEOUT")
def procedure_silent(timing: Timing) -> str:
    return timing.procedure.find_fault()


@TIMING.add(WAIT, inputs="the procedure's status", limit="timing.LATE")
def procedure_late(timing: Timing) -> str:
    return "the procedure's status is late" if timing.procedure.late else ""


# ---- At each joint sample, while the robot is enabled ----
EYE = Rules[Sample]()


@EYE.add(WITHDRAW, inputs="forces, OCT", limit="guard.jolt_force")
def eye_jolt(sample: Sample) -> str:
    step = math.hypot(*sample.eye.loads.step)
    if step > sample.settings.guard.jolt_force and sample.eye.tissue.touches(sample.shaft.tip):
        return f"the eye moved suddenly: the sclera force stepped by {step * 1e3:.0f} mN"
    return ""


@EYE.add(FAULT, inputs="joints, the pivot", limit="pivot_tolerance")
def off_pivot(sample: Sample) -> str:
    too_far = sample.deviation > sample.settings.pivot_tolerance
    return f"the shaft is {sample.deviation * 1e3:.2f} mm off the pivot" if too_far else ""


@EYE.add(FAULT, inputs="forces", limit="guard.max_sclera_force, less its last growth, up to EARLY_SHARE")
def sclera_force(sample: Sample) -> str:
    force, limit = math.hypot(*sample.eye.force), sample.settings.guard.max_sclera_force
    too_much = force + min(sample.eye.loads.growth, EARLY_SHARE * limit) > limit
    return f"the sclera force reached {force * 1e3:.0f} mN" if too_much else ""


@EYE.add(FAULT, inputs="forces, joints", limit="guard.max_tip_force, guard.max_entry_force")
def tip_force(sample: Sample) -> str:
    limits, force = sample.settings.guard, sample.eye.loads.tip_force
    # Until the first grating is through the trocar, the sclera's force reads as the tip's.
    too_much = force > (limits.max_tip_force if sample.eye.is_well_inside(sample.shaft) else limits.max_entry_force)
    return f"the tip force reached {force * 1e3:.0f} mN" if too_much else ""


@EYE.add(FAULT, inputs="forces", limit="guard.force_timeout")
def forces_lost(sample: Sample) -> str:
    age, in_eye = sample.now - sample.eye.force_stamp, sample.has_pivot or math.hypot(*sample.eye.force) > TOUCHING
    return f"no forces for {age:.2f} s" if in_eye and age > sample.settings.guard.force_timeout else ""


@EYE.add(WITHDRAW, inputs="OCT's ILM and outer bands", limit="DEPTH_SLACK past the bound of `depth_bound`")
def past_depth_bound(sample: Sample) -> str:
    depth, bound = sample.eye.tissue.depth(sample.shaft.tip), sample.eye.tissue.max_depth
    too_deep = depth > bound + DEPTH_SLACK
    return f"the tip is {depth * 1e6:.0f} µm under the ILM, and the scans allow {bound * 1e6:.0f}" if too_deep else ""


@EYE.add(WITHDRAW, inputs="OCT, joints", limit="guard.min_clearance")
def at_rpe(sample: Sample) -> str:
    clearance = sample.eye.clearance(sample.shaft.tip)
    return (
        f"the tip is {clearance * 1e6:.0f} µm from the RPE" if clearance < sample.settings.guard.min_clearance else ""
    )


@EYE.add(FAULT, inputs="OCT, joints", limit="guard.scan_timeout")
def oct_lost(sample: Sample) -> str:
    eye, age = sample.eye, sample.now - sample.eye.scan_stamp
    if age > sample.settings.guard.scan_timeout and eye.clearance_without_oct(sample.shaft) < -BLIND_SLACK:
        return f"no {'sure RPE' if eye.rpe_unsure else 'needle'} in OCT for {age:.2f} s, with the tip at the retina"
    return ""


@EYE.add(WAIT, inputs="forces, OCT", limit="timing.LATE")
def sensor_late(sample: Sample) -> str:
    return "a sensor is late" if sample.eye.is_late(sample.shaft, sample.has_pivot) else ""


# ---- At each joint sample, while the arm is driven ----
ARM = Rules[Following]()


@ARM.add(FAULT, inputs="joints", limit="MAX_JOINT_GAP")
def joint_gap(arm: Following) -> str:
    return f"no joint state for {arm.period:.2f} s" if arm.period > MAX_JOINT_GAP else ""


@ARM.add(FAULT, inputs="joints, the last setpoint", limit="MAX_FOLLOWING_ERROR")
def arm_behind(arm: Following) -> str:
    behind = math.dist(arm.commanded.tip.tolist(), arm.measured.tip.tolist())
    return f"the arm is {behind * 1e3:.1f} mm behind its command" if behind > MAX_FOLLOWING_ERROR else ""


@ARM.add(FAULT, inputs="joints, the last setpoint", limit="joint_watch.FROZEN_IN_MOTION, FROZEN_AT_REST")
def joints_frozen(arm: Following) -> str:
    return arm.frozen


# ---- Before each motion, whatever commanded it. A tool that is too near already may move, but no nearer ----
JOINTS = Rules[Move]()
MOTION = Rules[Move]()
"""These hold for every motion but one straight out along the shaft. JOINTS holds for that too."""


@JOINTS.add(BRAKE, inputs="the last setpoint", limit="the robot's file")
def joint_limit(move: Move) -> str:
    return "" if move.within_joint_limits else SINGULAR if move.singular else AT_LIMIT


@MOTION.add(SLIDE, inputs="OCT, the retina's pose", limit="guard.max_sideways")
def sideways_in_retina(move: Move) -> str:
    tissue = move.eye.tissue
    if not (tissue.touches(move.line.tip) or tissue.touches(move.ahead.tip)):
        return ""
    too_far = tissue.sideways(move.ahead) > max(move.settings.guard.max_sideways, tissue.sideways(move.line) + 1e-9)
    return "in the retina the needle moves along its shaft only" if too_far else ""


@MOTION.add(BRAKE, inputs="OCT", limit="the depth at the unsure scan, from surroundings.ABOVE_ILM on")
def rpe_unsure(move: Move) -> str:
    return "OCT is unsure of the RPE under the tip" if move.eye.goes_deeper_unsure(move.line, move.ahead) else ""


@MOTION.add(BRAKE, inputs="OCT, the fused tip", limit="twice guard.min_clearance; else guard.blind_margin")
def near_retina(move: Move) -> str:
    too_near = (ahead := move.eye.allowed_approach(move.ahead)) < 0 and ahead < move.eye.allowed_approach(move.line)
    return "the tip is at its least clearance from the retina" if too_near else ""


@MOTION.add(BRAKE, inputs="OCT, the fused tip, the pivot", limit="the shape's 3 sigma; guard.min_axial_length")
def retina_not_measured(move: Move) -> str:
    here, ahead = move.eye.measured_approach(move.line), move.eye.measured_approach(move.ahead)
    # A tip that is well past the bound may be in the retina, so it must not move sideways either.
    blocked = ahead < min(here, 0) or (here < -WELL_PAST and move.eye.is_well_inside(move.line))
    return "the retina's height is not measured here; aim OCT at it" if blocked else ""


@MOTION.add(BRAKE, inputs="joints, the pivot, the limbus", limit="guard.lens_margin")
def near_lens(move: Move) -> str:
    too_near = (ahead := move.eye.lens_level(move.ahead)) < 1 and ahead < move.eye.lens_level(move.line)
    return "the shaft is at its least clearance from the lens" if too_near else ""


@MOTION.add(BRAKE, inputs="OCT's ILM and outer bands", limit="BAND_MARGIN; else guard.max_unchecked_depth")
def depth_bound(move: Move) -> str:
    tissue = move.eye.tissue
    too_deep = tissue.depth(move.ahead.tip) > max(tissue.max_depth, tissue.depth(move.line.tip))
    return f"the scans allow a depth of only {tissue.max_depth * 1e6:.0f} µm under the ILM" if too_deep else ""


# ---- In the arm's driver, for each setpoint ----
SETPOINTS = Rules[Setpoint]()


@SETPOINTS.add(REFUSE, inputs="the controller's status", limit="ENABLED, or drawing out at FAULT")
def setpoint_against_state(setpoint: Setpoint) -> str:
    status = setpoint.status
    if status is None:
        return "the controller gives no status"
    return "" if status.may_move else f"the robot is {status.state.value}"


@SETPOINTS.add(REFUSE, inputs="the controller's status", limit="devices.controller")
def foreign_setpoint(setpoint: Setpoint) -> str:
    return "" if setpoint.from_controller else "it is not the controller's; your own needs devices.controller: external"


@SETPOINTS.add(DISABLE, inputs="setpoints", limit="one publisher")
def second_setpoint_publisher(setpoint: Setpoint) -> str:
    return "a second publisher commands /robot/servo_jp" if setpoint.other_publisher else ""


# ---- Rules that are part of a computation, and so have no check of their own ----
# fmt: off
BUILT_IN: list[AnyRule] = [
    Rule("absurd_command", REFUSE, "the command", "finite, and under MAX_COMPONENT",
         applied_by="control.demand:require_finite"),
    Rule("command_timeout", BRAKE, "the command's stamp", "command_timeout",
         applied_by="control.demand:Demand.twist"),
    Rule("second_velocity_publisher", FAULT, "velocities", "one publisher",
         applied_by="control.controller:RcmController.block_velocity_commands"),
    Rule("handle_bias", REFUSE, "the handle's wrench", "admittance.max_force_bias, max_torque_bias",
         applied_by="control.handle_sensor:HandleSensor"),
    Rule("mode", LIMIT, "the pivot", "about the pivot, or along the shaft",
         applied_by="control.safety.limiter:constrain"),
    Rule("speed", LIMIT, "the command", "max_speed, max_acceleration, max_turn_rate, max_turn_acceleration",
         applied_by="control.safety.limiter:VelocityLimiter"),
    Rule("slow_near_pivot_tolerance", LIMIT, "joints, the pivot", "safety_coefficient",
         applied_by="control.safety.guard:Guard.speed_scale"),
    Rule("joints_silent", FAULT, "a timer", "timing.INPUT_TIMEOUT",
         applied_by="control.controller:RcmController.check_joint_timeout"),
    Rule("start_in_eye", FAULT, "joints, the stored pivot", "the tip is past the pivot",
         applied_by="control.safety.supervisor:Supervisor.start"),
    Rule("arm_watchdog", BRAKE, "setpoints", "ros2_control.watchdog",
         applied_by="control.safety.arm_side:ArmSide.step"),
    Rule("arm_limits", LIMIT, "setpoints", "the robot's file",
         applied_by="control.safety.arm_side:ArmSide.step"),
    Rule("tare_under_load", REFUSE, "wavelengths, the stored tare", "force_estimator.max_tare_force",
         applied_by="force.estimator:ForceEstimator.tare"),
    Rule("fovea_and_disc", REFUSE, "the landmarks", "procedure.allow_fovea, allow_disc",
         applied_by="procedures.keep_out:KeepOut"),
]
# fmt: on

ALL: list[list[AnyRule]] = [COMMANDS, TIMING, EYE, ARM, JOINTS, MOTION, SETPOINTS, BUILT_IN]
