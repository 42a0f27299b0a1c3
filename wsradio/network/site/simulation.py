"""The scene of a simulated site."""

from radio.sim.scene import Scene, read_scene, scene_path
from wscore.errors import InputError, suggest
from wsradio.network.site.reading import Site, blame


def read_site_scene(site: Site) -> Scene:
    """It must hold every access point of the site."""
    assert site.settings.simulation
    with blame(site.path, "simulation.scene"):
        scene = read_scene(scene_path(site.settings.simulation.scene, site.path.parent))
        names = dict.fromkeys(ap.name for ap in scene.access_points)
        for name in site.access_points:
            if name not in names:
                fix = f"Add it to the scene, or rename it. {suggest(name, list(names))}"
                raise InputError(f"the scene has no access point named '{name}'", fix.strip())
    return scene
