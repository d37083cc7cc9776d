// A line for each header. gpu_cusum/_statistics/processes has a file of the same name.
#pragma once
#include "backward.h"
#include "cusum.h"
#include "cusumsq.h"
#include "f_tests.h"
#include "fluctuation.h"
#include "harvey_collier.h"
#include "moving.h"
#include "nyblom_hansen.h"
#include "ols_cusum.h"
#include "olmo_pouliot.h"
