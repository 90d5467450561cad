// remember SERVER KEY VALUE
#include <larder/client.hpp>

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  const auto client = larder::client::Client::create(argv[1]);
  return client && client->set(argv[2], argv[3]) ? 0 : 1;
}
