// Stands for the header of bvar.
#pragma once

template <typename>
struct Bvar {};
