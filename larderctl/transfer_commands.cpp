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

bool overwrites(const Arguments& arguments) {
  if (arguments.has("overwrite") && arguments.has("keep-existing")) {
    throw Failure("--overwrite and --keep-existing cannot go together");
  }
  return arguments.has("overwrite");
}

Exit sum_up_import(std::string_view verb, Importer& importer, Progress& progress,
                   Casualties& casualties, bool is_sound = true) {
  importer.flush(casualties);
  progress.erase();
  const bool holds_all = importer.verify();
  sum_up(progress, casualties, fmt::format("{} {}", verb, importer.summary()), is_sound);
  return holds_all ? Exit::kSuccess : Exit::kError;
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
  const bool is_sound = export_items(pool, spool, progress, casualties,
                                     [&](Record&& record) { writer.write(record); });
  writer.finish();
  if (!is_sound) output.keep_old_as(".before-damage");
  output.commit();
  return sum_up(progress, casualties, "dumped " + count_of_items(writer.count()), is_sound);
}

Exit run_restore(const Arguments& arguments) {
  Importer importer(arguments.pool(), overwrites(arguments));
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
  if (reader.is_empty())
    tell(input.name() + " is empty, as memcached-tool's dump of an empty cache is");
  return sum_up_import("restored", importer, progress, casualties);
}

Exit run_copy(const Arguments& arguments) {
  const Pool source = arguments.pool();
  const Pool target = arguments.target_pool();
  // A wrong address is better found before a long listing than after it.
  for (const auto& answer : client_of(target).version()) answer.result.value();
  if (is_same_pool(source, target, arguments.prefix())) {
    throw Failure("the target is the source: copying could only undo newer writes");
  }
  Importer importer(target, overwrites(arguments));
  KeySpool spool(source, arguments.prefix());
  Progress progress("Copying", spool.size());
  Casualties casualties(progress);
  const bool is_sound = export_items(source, spool, progress, casualties, [&](Record&& record) {
    importer.add(std::move(record), casualties);
  });
  return sum_up_import("copied", importer, progress, casualties, is_sound);
}

}  // namespace larder::ctl
