// This goes before the C++ that stanc writes, and changes nothing in the program or the sampler.
//
// Stan's base class has the compiler build a program's log density 16 times: with and without
// constants, Jacobians and gradients, for two kinds of vector. NUTS needs one of the 16, so this
// class answers each of its calls with that one. The result cannot optimise, only sample.
#include <stan/model/model_header.hpp>

namespace stan::model {

template <class Model>
class sampling_only : public model_base_crtp<sampling_only<Model>> {
  using Point = Eigen::Matrix<math::var, -1, 1>;

  const Model& model() const { return static_cast<const Model&>(*this); }

 public:
  explicit sampling_only(size_t size) : model_base_crtp<sampling_only<Model>>(size) {}

  // Stan asks for the constants only to see that a starting point has a finite density.
  template <bool propto, bool jacobian, class T>
  T log_prob(Eigen::Matrix<T, -1, 1>& point, std::ostream* messages) const {
    if constexpr (!jacobian) {
      throw std::logic_error("stanmm compiled this program for sampling only.");
    } else if constexpr (std::is_same_v<T, math::var>) {
      return model().template log_prob<true, true>(point, messages);
    } else {
      math::nested_rev_autodiff nested;
      Point promoted = point.template cast<math::var>();
      return log_prob<true, true>(promoted, messages).val();
    }
  }

  template <bool propto, bool jacobian, class T>
  T log_prob(std::vector<T>& point, std::vector<int>&, std::ostream* messages) const {
    Eigen::Matrix<T, -1, 1> copy = Eigen::Map<Eigen::Matrix<T, -1, 1>>(point.data(), point.size());
    return log_prob<propto, jacobian>(copy, messages);
  }

  void write_array(rng_t& rng, Eigen::VectorXd& point, Eigen::VectorXd& values, bool transformed,
                   bool generated, std::ostream* messages) const override {
    model().template write_array<rng_t>(rng, point, values, transformed, generated, messages);
  }

  void write_array(rng_t& rng, std::vector<double>& point, std::vector<int>&,
                   std::vector<double>& values, bool transformed, bool generated,
                   std::ostream* messages) const override {
    Eigen::VectorXd copy = Eigen::Map<Eigen::VectorXd>(point.data(), point.size()), written;
    model().template write_array<rng_t>(rng, copy, written, transformed, generated, messages);
    values.assign(written.data(), written.data() + written.size());
  }
};

}  // namespace stan::model

#define model_base_crtp sampling_only
