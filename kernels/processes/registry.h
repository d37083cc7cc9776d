// A line for each header. gpu_cusum/_statistics/processes has a file of the same name.
#pragma once
#include "cusum.h"
#include "cusumsq.h"
#include "fluctuation.h"
#include "ols_cusum.h"
#include "olmo_pouliot.h"
