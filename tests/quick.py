"""Short runs of each trainer. They have one shape, so that the tests which use them share compiled code."""

_SMALL = ["train", "model=agg_idio", "grid=small", "accuracy=draft", "report=false", "checkpoint_seconds=0"]
_NETWORK = "trainer.network={width:16,depth:2,node_knots:16,stage_knots:26,output_scale:0.02}"
_SHORT_PASSES = ("samples=128", "batch=32", "epochs=1", "passes=3")  # of four steps each
_TRAINERS = {
    "sweep": ["trainer=sweep"],
    "phased": ["accuracy.polish_steps=64", "trainer.phases.2.epochs=4", "trainer.phases.2.samples=128"],
    "adam": [
        "trainer=adam",
        "accuracy.adam_steps=48",
        "tolerance=1",
        *(f"trainer.phases.2.{each}" for each in _SHORT_PASSES),
    ],
}


def command(trainer, folder, *more):
    return [*_SMALL, _NETWORK, *_TRAINERS[trainer], f"out={folder}", *more]
