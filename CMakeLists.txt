cmake_minimum_required(VERSION 3.18)
project(mpc_service LANGUAGES C CXX)
