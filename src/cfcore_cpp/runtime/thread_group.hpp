// The threads of one call. Where a thread is late or never comes, the others take over its share.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <exception>
#include <mutex>

#include "runtime/executor.hpp"
#include "runtime/interrupt.hpp"
#include "runtime/memory.hpp"
#include "runtime/thread_pool.hpp"

namespace cfcore {

class ThreadGroup final : public Executor {
 public:
  // The calling thread has number 0.
  ThreadGroup(int size, Interrupt& interrupt);
  ~ThreadGroup();
  ThreadGroup(const ThreadGroup&) = delete;
  ThreadGroup& operator=(const ThreadGroup&) = delete;

  int size() const override { return static_cast<int>(shares_.size()); }
  void run(std::ptrdiff_t count, const Task& task) override;

 private:
  // A thread starts on the same indices in every job, whose data its cache holds, and then helps the others.
  struct Share {
    std::atomic<std::ptrdiff_t> next{0};
    std::ptrdiff_t end = 0;
    char own_cache_line[64];
  };

  template <class Condition>
  bool wait_for(Condition ready);
  void wake_sleepers();
  void serve(int thread);
  void work(int thread);
  void record_failure();

  Interrupt& interrupt_;
  ThreadPool& pool_;
  Vector<Share> shares_;
  Vector<PoolTask> tasks_;
  const Task* task_ = nullptr;
  std::size_t jobs_ = 0;
  std::atomic<std::size_t> open_job_{0};  // 0 between jobs
  std::atomic<int> working_{0};
  std::atomic<bool> stopping_{false};
  std::atomic<bool> failed_{false};
  std::exception_ptr failure_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<int> sleepers_{0};
};

}  // namespace cfcore
