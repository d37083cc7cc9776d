// A line for each header. The definitions are in gpu_cusum/_models/processes.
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
