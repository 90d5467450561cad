#include "larderctl/dump_file.hpp"

#include <xxhash.h>

#include "client/wire/text.hpp"
#include "common/lines.hpp"

namespace larder::ctl {
namespace {

constexpr std::string_view kMagic = "LARDER-DUMP ";
constexpr uint32_t kFormatVersion = 1;
constexpr size_t kMaxDumpLineBytes = 4096;
constexpr uint32_t kMaxDumpValueBytes = uint32_t{1} << 30;

// `fields` is an item's line up to the space before its checksum.
uint64_t checksum_of(std::string_view fields, std::string_view value) {
  return XXH64(value.data(), value.size(), XXH64(fields.data(), fields.size(), 0));
}

// What memcached-tool writes to standard error, which 2>&1 puts in the file.
bool is_chatter(std::string_view line) {
  return line.starts_with("Dumping ") || line.starts_with("Number of ");
}

// memcached-tool's dump is a list of commands, so its expiry is the protocol's.
int64_t date_of_exptime(int64_t exptime) {
  constexpr int64_t kLongestDuration = int64_t{30} * 24 * 60 * 60;
  return exptime > 0 && exptime <= kLongestDuration ? unix_time() + exptime : exptime;
}

}  // namespace

DumpWriter::DumpWriter(File& file) : file_(file) {
  file_.write(fmt::format("{}{}\n", kMagic, kFormatVersion));
}

void DumpWriter::write(const Record& record) {
  const std::string fields = fmt::format("ITEM {} {} {} {}", client::percent_encode(record.key),
                                         record.flags, record.expires_at, record.value.size());
  file_.write(fmt::format("{} {:016x}\n", fields, checksum_of(fields, record.value)));
  file_.write(record.value);
  file_.write("\n");
  ++count_;
}

void DumpWriter::finish() {
  file_.write(fmt::format("END {}\n", count_));
}

std::optional<Record> DumpReader::next() {
  std::string line = next_line();
  if (format_ == Format::kUnknown) {
    if (line.empty()) return std::nullopt;
    recognise(line);
    if (format_ == Format::kLarder) line = next_line();
  }
  if (line.empty() && format_ == Format::kMemcachedTool) return std::nullopt;
  if (format_ == Format::kLarder && line.starts_with("END ")) {
    check_end(line);
    return std::nullopt;
  }
  if (!line.ends_with('\n')) {
    throw line.size() < kMaxDumpLineBytes ? truncated() : damaged("the line is too long");
  }
  Record record = read_item(trimmed(line));
  ++count_;
  return record;
}

// The next line that says something, or nothing at the end of the file.
std::string DumpReader::next_line() {
  while (true) {
    line_offset_ = file_.bytes_read();
    const std::string line = file_.read_line(kMaxDumpLineBytes);
    const std::string_view text = without_byte_order_mark(line);
    const std::string_view words = trimmed(text);
    if (line.empty()) return {};
    if (!words.empty() && !is_chatter(words)) return std::string(text.substr(text.find(words[0])));
  }
}

void DumpReader::recognise(std::string_view line) {
  const auto refuse = [&](std::string_view why) { return Failure("{} {}", file_.name(), why); };
  if (line.starts_with("add ") || line.starts_with("set ")) {
    format_ = Format::kMemcachedTool;
    return;
  }
  if (line.starts_with("\x1f\x8b")) throw refuse("is compressed: pipe it through zcat");
  if (!line.ends_with('\n') && kMagic.starts_with(line.substr(0, kMagic.size()))) throw truncated();
  if (!line.starts_with(kMagic)) {
    throw refuse("is not a dump of larderctl or memcached-tool, or was not copied as binary");
  }
  const std::string_view version = trimmed(line.substr(kMagic.size()));
  if (parse_number<uint32_t>(version) != kFormatVersion) {
    throw Failure("{} has format {}, which needs a newer larderctl", file_.name(),
                  client::in_quotes(version));
  }
  if (line.ends_with("\r\n")) {
    throw refuse("had its line ends converted to CRLF, which changes values: copy it as binary");
  }
  format_ = Format::kLarder;
}

Record DumpReader::read_item(std::string_view line) {
  const bool ours = format_ == Format::kLarder;
  std::string_view rest = line;
  const auto word = [&rest] { return client::take_until(rest, ' '); };
  const std::string_view command = word();
  const std::optional<std::string> key =
      ours ? client::percent_decode(word()) : std::string(word());
  const auto flags = parse_number<uint32_t>(word());
  const auto expiry = parse_number<int64_t>(word());
  const auto bytes = parse_number<uint32_t>(word());
  const bool known =
      ours ? command == "ITEM" : (command == "add" || command == "set") && rest.empty();
  if (!known || !key || !flags || !expiry || !bytes || *bytes > kMaxDumpValueBytes) {
    throw damaged(client::in_quotes(line) + " does not describe an item");
  }

  Record record{*key, file_.read(*bytes), *flags, ours ? *expiry : date_of_exptime(*expiry)};
  const std::string_view expected_end = ours ? "\n" : "\r\n";
  const std::string end = file_.read_line(expected_end.size());
  if (end.empty() || (!ours && end == "\r")) throw truncated();
  if (end != expected_end) {
    throw damaged("the value is not as long as its line says; were line ends converted?");
  }
  if (ours && parse_number<uint64_t>(rest, 16) !=
                  checksum_of(line.substr(0, line.rfind(' ')), record.value)) {
    throw damaged("the checksum does not match");
  }
  return record;
}

void DumpReader::check_end(std::string_view line) {
  if (parse_number<uint64_t>(trimmed(line.substr(4))) != count_) {
    throw line.ends_with('\n') ? damaged(fmt::format("it holds {} items, and ends with {}", count_,
                                                     client::in_quotes(trimmed(line))))
                               : truncated();
  }
  if (!next_line().empty()) throw damaged("there is more after its end");
}

Failure DumpReader::truncated() const {
  return Failure("{} is truncated: it stops at byte {}", file_.name(), file_.bytes_read());
}

Failure DumpReader::damaged(std::string_view why) const {
  return Failure("{} is damaged at byte {}: {}", file_.name(), line_offset_, why);
}

}  // namespace larder::ctl
