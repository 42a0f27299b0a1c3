"""From measurements to models: device profiles, path loss, and the paper's design rules. Internal.

"The paper" is S. Deb, V. Srinivasan and R. Maheswari, "Dynamic Spectrum Access in DTV Whitespaces: Design
Rules, Architecture and Algorithms". Equation numbers in this package are the paper's.
"""
