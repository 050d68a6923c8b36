// What the library exports: a handler for XLA, the same for direct calls, and a look at the CPU.
#include "call.h"
#include "xla/ffi/api/ffi.h"

namespace ffi = xla::ffi;
using tsjax::Array;

namespace {

Array as_array(const ffi::AnyBuffer& buffer) {
  const ffi::DataType type = buffer.element_type();
  const auto shape = buffer.dimensions();
  return {buffer.untyped_data(),
          type == ffi::F64   ? Array::Type::kFloat64
          : type == ffi::S32 ? Array::Type::kInt32
                             : Array::Type::kOther,
          {shape.begin(), shape.end()}};
}

// The first option is the depth of the batch.
ffi::Error from_xla(ffi::RemainingArgs operands, ffi::RemainingRets results,
                    std::string_view kernel, ffi::Span<const std::int64_t> options) {
  std::string error = "an option is missing";
  try {
    if (options.size()) {
      tsjax::Call call{{options.begin() + 1, options.end()}, {}, {}};
      for (std::size_t i = 0; i < operands.size(); ++i) {
        call.operands.push_back(as_array(operands.get<ffi::AnyBuffer>(i).value()));
      }
      for (std::size_t i = 0; i < results.size(); ++i) {
        call.results.push_back(as_array(*results.get<ffi::AnyBuffer>(i).value()));
      }
      error = tsjax::run_kernel(kernel, options[0], std::move(call));
    }
  } catch (const std::bad_alloc&) {
    error = tsjax::kOutOfMemory;
  }
  if (error.empty()) return ffi::Error::Success();
  return ffi::Error(error == tsjax::kOutOfMemory ? ffi::ErrorCode::kResourceExhausted
                                                 : ffi::ErrorCode::kInvalidArgument,
                    "The kernel '" + std::string(kernel) + "' failed: " + error + ".");
}

}  // namespace

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(tsjax_handler, from_xla,
                              ffi::Ffi::Bind()
                                  .RemainingArgs()
                                  .RemainingRets()
                                  .Attr<std::string_view>("kernel")
                                  .Attr<ffi::Span<const std::int64_t>>("options"));

// `words` has the depth of the batch; then the options, the operands and the results, each after
// their count. An array is its address, its type, its rank and its shape. Returns the reason for a
// failure, or an empty string.
extern "C" const char* tsjax_run(const char* kernel, const std::int64_t* words) {
  thread_local std::string error;
  const auto read_numbers = [&] {
    const std::int64_t count = *words++;
    words += count;
    return tsjax::Shape(words - count, words);
  };
  const auto read_arrays = [&] {
    std::vector<Array> arrays(*words++);
    for (Array& array : arrays) {
      array.data = reinterpret_cast<void*>(*words++);
      array.type = static_cast<Array::Type>(*words++);
      array.shape = read_numbers();
    }
    return arrays;
  };
  try {
    const tsjax::Index depth = *words++;
    error = tsjax::run_kernel(kernel, depth, {read_numbers(), read_arrays(), read_arrays()});
    return error.c_str();
  } catch (const std::bad_alloc&) {
    return tsjax::kOutOfMemory;
  }
}

// Of the sources that it was compiled from.
extern "C" const char* tsjax_digest() { return TSJAX_DIGEST; }

// Whether the processor, and the operating system, can run the library of this name.
extern "C" bool tsjax_supports([[maybe_unused]] const char* instruction_set) {
#if defined(__x86_64__)
  const std::string_view name = instruction_set;
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (name == "avx2") return has_avx2;
  if (name == "avx512") {
    return has_avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl");
  }
#endif
  return false;
}

#pragma GCC visibility pop
