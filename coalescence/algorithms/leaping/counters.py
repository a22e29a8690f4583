"""The counters of leaping's draws. One key serves a whole event, so each choice that is made for it has its own."""

FOR_WAIT = 0

# Drawing an item beforehand
FOR_SPECIAL_JUMP = 2
FOR_TICK = 11
FOR_FRACTION = 12
FOR_LENGTH = 13
FOR_ROW = 14
FOR_NEXT_ITEM = 15
FOR_THINNING = 16

# Applying an event
FOR_INDEX = 17
FOR_RATES = 18
FOR_PARENT = 19
FOR_STEPPER = 20
FOR_TAKING_UP = 22

# Drawing a jump
FOR_KEEPING_LONG = 2
FOR_DX = 5
FOR_DY = 6
FOR_KIND = 7
FOR_IS_LONG = 21

# Drawing a leap
FOR_ACROSS = 2
FOR_DOWN = 3
FOR_NEXT_JUMP = 8
FOR_UNIFORM_PART = 10
