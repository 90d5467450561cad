#include "server/run.hpp"

int main(int argc, char** argv) {
  return larder::server::run(argc, argv, larder::SystemClock());
}
