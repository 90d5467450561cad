#pragma once

#include "audit.hpp"
#include "database.hpp"

namespace larder::rocks {

// Makes a sound database of what can be read of a closed one, and logs and counts what is lost. It
// is closed afterwards. One that a crash cuts off can be done again. Throws Fault.
void salvage(disk::Context& context, Database& database, const Audit& audit);

}  // namespace larder::rocks
