"""Steps that do not shrink with stiffness: doubling, comparison equations and enclosures."""
