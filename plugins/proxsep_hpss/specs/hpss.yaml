version: 1
description: The best separation that proxsep has.
extends: hpss-paper
