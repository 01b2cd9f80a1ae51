"""The controllers that labs fly on air-bearing tables: PD and MPC, for going to a pose and for tracking one."""
