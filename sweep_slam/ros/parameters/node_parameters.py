"""The parameters that only a node has, under `node.`. `sweep-slam run` passes over them."""

from sweep_core.parameters import Parameters, parameter


class NodeParameters(Parameters):
    """How a node starts, publishes and saves."""

    seed: int = parameter(0, "Seed of all that is random.", at_least=0, at_most=2**32 - 1)
    resume: str = parameter("", "A state.npz to go on mapping from.")
    localize: str = parameter("", "A map.yaml or state.npz to track in, without changing it.")
    initial_pose: tuple[float, ...] = parameter(
        (), "Rough x, y, yaw of the start in that map, as a hint for the search.", "m, rad"
    )
    output_folder: str = parameter(
        "",
        "Where results are saved; by default a new folder under ~/.ros/sweep_slam. "
        "It can be changed while the node runs.",
    )
    automatic_copies: int = parameter(
        20,
        "How many passes, replaced maps and unnamed folders are kept in each place.",
        at_least=2,
        at_most=100_000,
    )
    autosave_period: float = parameter(
        0.0, "Time between saves; 0 for none.", "s", at_least=0, at_most=86_400
    )
    map_period: float = parameter(
        1.0,
        "Time between publications of the map, path and markers. It stretches as they get costly.",
        "s",
        at_least=0.05,
        at_most=3600,
    )
    publish_transform: bool = parameter(True, "Publish map→odom, and odom→base if no one does.")
    always_publish_transform: bool = parameter(
        False,
        "Go on with map→odom while the place is not proved, and after the sweeps stop. "
        "Nav2 will then drive on a guess.",
    )
    transform_period: float = parameter(
        0.02, "Time between publications of map→odom.", "s", at_least=0.005, at_most=10
    )
    transform_lead: float = parameter(
        0.2, "How far ahead map→odom is stamped, for Nav2's look-ups.", "s", at_least=0, at_most=10
    )
    stabilized_frame: str = parameter(
        "", "The base without roll and pitch. Left empty, `base_stabilized` with the base's prefix."
    )
    max_lag: float = parameter(
        0.3,
        "A sweep that has waited this long is skipped if there is a newer one. With `recording`, "
        "none is skipped unless this is set.",
        "s",
        at_least=0,
        at_most=3600,
    )
    recording: str = parameter(
        "",
        "The recording that is being replayed. Its topics and format's settings are taken as "
        "`sweep-slam run` would, and `/recorded/tf` is passed on to TF without its map frame.",
    )


class OriginalTopicParameters(Parameters):
    """The topics that the `hector_mapping` node has for users of the original."""

    command_topic: str = parameter("syscommand", "Where the word `reset` drops the map.")
    pose_topic: str = parameter("poseupdate", "A second name for `pose`.")
    publish_matcher_frame: bool = parameter(False, "Publish the pose as a frame of its own.")
    matcher_frame: str = parameter("scanmatcher_frame", "The name of that frame.")
