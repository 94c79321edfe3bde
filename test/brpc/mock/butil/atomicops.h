// Stands for a header of butil. A template would not compile inside extern "C".
#pragma once

template <typename>
struct ButilAtomicops {};
