// dump, restore and copy.
#include "larderctl/commands.hpp"
#include "larderctl/dump_file.hpp"
#include "larderctl/exporter.hpp"
#include "larderctl/importer.hpp"

namespace larder::ctl {
namespace {

Exit sum_up(Progress& progress, const Casualties& casualties, const std::string& summary,
            bool is_sound = true) {
  progress.erase();
  if (!is_sound) throw Failure("{}; others are damaged", summary);
  if (casualties.count() > 0) throw Failure("{}; {} failed", summary, casualties.count());
  tell(summary);
  return Exit::kSuccess;
}

}  // namespace

Exit run_dump(const Arguments& arguments) {
  const Pool pool = arguments.pool();
  Replacement output(arguments.operand(0).value_or("-"));
  if (output.file().is_terminal()) throw Failure("dump needs a FILE, or a pipe to write to");
  KeySpool spool(pool, arguments.prefix());
  Progress progress("Dumping", spool.size());
  Casualties casualties(progress);
  DumpWriter writer(output.file());
  const bool is_sound =
      export_items(spool, progress, casualties, [&](Record&& record) { writer.write(record); });
  writer.finish();
  if (!is_sound) output.keep_old_as(".before-damage");
  output.commit();
  return sum_up(progress, casualties, "dumped " + count_of_items(writer.count()), is_sound);
}

Exit run_restore(const Arguments& arguments) {
  Importer importer(arguments.pool(), arguments.has("keep-existing"));
  const std::string path = arguments.operand(0).value_or("-");
  File input = path == "-" ? File::standard_input() : File::open(path, "rb");
  if (input.is_terminal()) throw Failure("restore needs a FILE, or a pipe to read from");
  const std::string prefix = arguments.prefix();
  Progress progress("Restoring", input.size_bytes().value_or(0));
  Casualties casualties(progress);
  DumpReader reader(input);
  try {
    while (std::optional<Record> record = reader.next()) {
      if (record->key.starts_with(prefix)) importer.add(std::move(*record), casualties);
      progress.show(reader.count(), input.bytes_read());
    }
  } catch (const Failure& fault_of_file) {
    if (reader.count() == 0) throw;
    importer.flush(casualties);
    throw Failure("{}; before that, restored {}", fault_of_file.what(), importer.summary());
  }
  importer.flush(casualties);
  if (reader.is_empty())
    tell(input.name() + " is empty, as memcached-tool's dump of an empty cache is");
  return sum_up(progress, casualties, "restored " + importer.summary());
}

Exit run_copy(const Arguments& arguments) {
  const Pool source = arguments.pool();
  const Pool target = arguments.target_pool();
  // A wrong address is better found before a long listing than after it.
  for (const auto& answer : client_of(target).version()) answer.result.value();
  if (is_same_pool(source, target, arguments.prefix())) {
    throw Failure("the target is the source: copying could only undo newer writes");
  }
  Importer importer(target, arguments.has("keep-existing"));
  KeySpool spool(source, arguments.prefix());
  Progress progress("Copying", spool.size());
  Casualties casualties(progress);
  const bool is_sound = export_items(spool, progress, casualties, [&](Record&& record) {
    importer.add(std::move(record), casualties);
  });
  importer.flush(casualties);
  return sum_up(progress, casualties, "copied " + importer.summary(), is_sound);
}

}  // namespace larder::ctl
