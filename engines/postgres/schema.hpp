// Creates the table, or checks it and mends what is safe to mend.
#pragma once

#include "names.hpp"
#include "pq_connection.hpp"
#include "shared.hpp"

namespace larder::postgres {

// Finds the table on the search path, or creates it. Throws if it is not Larder's, is of a newer
// format, or lacks what cannot be mended, and has then changed nothing. Adds the change
// log if there is a memory tier.
Names open_schema(PqConnection& connection, const Shared& shared);

// Whether {raise} can be called. Puts it back if a restore under a running server has left it out.
bool provide_raise(PqConnection& connection, const Shared& shared);

}  // namespace larder::postgres
