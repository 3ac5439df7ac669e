"""DynAdjust's stations, measurements and geoid values, in fixed columns or as DynaML."""
