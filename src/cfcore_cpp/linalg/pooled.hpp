// Eigen's arrays and matrices, with their memory from the pool. Eigen's own always call malloc.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <new>
#include <utility>

#include "runtime/memory.hpp"

namespace cfcore {

// A Map that owns what it maps. It copies, moves and resizes like the `Plain` type. Only as the argument
// of Eigen's min and max must it be given as `array.derived()`, which is the Map itself.
template <class Plain>
class Pooled : public Eigen::Map<Plain, Eigen::Aligned16> {
  using Map = Eigen::Map<Plain, Eigen::Aligned16>;
  using Index = Eigen::Index;
  static constexpr bool is_vector = Plain::IsVectorAtCompileTime;

 public:
  Pooled() : Map(nullptr, 0, is_vector ? 1 : 0) {}
  explicit Pooled(Index rows, Index columns = 1) : Map(allocate(rows * columns), rows, columns) {}
  template <class Other>
  Pooled(const Eigen::DenseBase<Other>& values)
      : Pooled(is_vector ? values.size() : values.rows(), is_vector ? 1 : values.cols()) {
    Map::operator=(values.derived());
  }
  Pooled(const Pooled& other) : Pooled(other.rows(), other.cols()) { copy_values(other); }
  Pooled(Pooled&& other) noexcept : Map(other.data(), other.rows(), other.cols()) { other.forget(); }
  ~Pooled() {
    if (this->data()) release_bytes(this->data());
  }

  template <class Other>
  Pooled& operator=(const Eigen::DenseBase<Other>& values) {
    if (values.rows() != this->rows() || values.cols() != this->cols()) return *this = Pooled(values);
    Map::operator=(values.derived());
    return *this;
  }
  Pooled& operator=(const Pooled& other) {
    resize(other.rows(), other.cols());
    if (this != &other) copy_values(other);
    return *this;
  }
  Pooled& operator=(Pooled&& other) noexcept {
    const Map own = *this;
    remap(other);
    other.remap(own);
    return *this;
  }

  // The values are lost if the shape changes.
  void resize(Index rows, Index columns = 1) {
    if (rows != this->rows() || columns != this->cols()) *this = Pooled(rows, columns);
  }

 private:
  static typename Plain::Scalar* allocate(Index count) {
    return count > 0 ? PoolAllocator<typename Plain::Scalar>().allocate(count) : nullptr;
  }
  void copy_values(const Pooled& other) { std::copy_n(other.data(), other.size(), this->data()); }
  void forget() { remap(Map(nullptr, 0, is_vector ? 1 : 0)); }
  // Placement new is Eigen's documented way to change what a Map maps.
  void remap(const Map& other) { new (static_cast<Map*>(this)) Map(other); }
};

}  // namespace cfcore
