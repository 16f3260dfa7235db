"""DFree and IFree from every band's code and carrier, with fixed integers. docs/carrier.md derives it."""
