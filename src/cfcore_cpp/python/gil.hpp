#pragma once

#include <Python.h>

#include <chrono>
#include <thread>

namespace cfcore {

class ReleasedGil {
 public:
  ReleasedGil() = default;
  ReleasedGil(const ReleasedGil&) = delete;
  ReleasedGil& operator=(const ReleasedGil&) = delete;
  ~ReleasedGil() noexcept(false) { retake(); }

  // Runs the body with the GIL, on the thread that released it.
  template <class Body>
  auto hold(Body body) {
    struct Release {
      PyThreadState*& state;
      ~Release() { state = PyEval_SaveThread(); }
    };
    retake();
    const Release release{state_};
    return body();
  }

  // For Options::interrupted. A signal's exception is thrown, so it never says true.
  bool check_signals() {
    hold([] {
      if (PyErr_CheckSignals() != 0) throw pybind11::error_already_set();
    });
    return false;
  }

 private:
  // An interpreter that is exiting ends a daemon thread here by unwinding it, which would abort the
  // process. Wait for the exit instead, as Python itself does from 3.14 on.
  void retake() {
    struct StopUnwinding {
      bool unwinding = true;
      ~StopUnwinding() {
        while (unwinding) std::this_thread::sleep_for(std::chrono::hours(1));
      }
    } guard;
    PyEval_RestoreThread(state_);
    guard.unwinding = false;
  }

  PyThreadState* state_ = PyEval_SaveThread();
};

}  // namespace cfcore
