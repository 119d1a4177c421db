// Runs a loop on several threads. It is abstract so that kernels, which are libraries of their own, can call
// it.
#pragma once

#include <cstddef>

namespace cfcore {

class Executor {
 public:
  // Refers to a function of an index and a thread's number. Unlike std::function, it never allocates.
  class Task {
   public:
    template <class Function>
    Task(const Function& function)
        : function_(&function), call_([](const void* own, std::ptrdiff_t index, int thread) {
            (*static_cast<const Function*>(own))(index, thread);
          }) {}

    void operator()(std::ptrdiff_t index, int thread) const { call_(function_, index, thread); }

   private:
    const void* function_;
    void (*call_)(const void*, std::ptrdiff_t, int);
  };

  virtual int size() const = 0;
  // Runs the task once for each index below count, and rethrows the first exception of any thread.
  virtual void run(std::ptrdiff_t count, const Task& task) = 0;

 protected:
  ~Executor() = default;
};

}  // namespace cfcore
