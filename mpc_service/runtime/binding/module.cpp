// mpc_service.runtime._native: a tick as one call. runtime/native.py binds it to a Design.
#include "filter.hpp"
#include "fleet/bind.hpp"
#include "function.hpp"
#include "loop.hpp"

namespace {

// A plain CPython method: nanobind's dispatch over so many arguments would take as long as an easy solve.
template <nb::object (Loop::*method)(PyObject *const *, size_t)>
PyObject *fast_method(PyObject *self, PyObject *const *arguments, Py_ssize_t count) noexcept {
    try {
        if (!nb::inst_ready(self)) throw std::invalid_argument("the loop is not initialised");
        return (nb::inst_ptr<Loop>(self)->*method)(arguments, size_t(count)).release().ptr();
    } catch (nb::python_error &error) {
        error.restore();
    } catch (const std::bad_alloc &) {
        PyErr_NoMemory();
    } catch (const std::exception &error) {
        PyErr_SetString(PyExc_RuntimeError, error.what());
    }
    return nullptr;
}

PyMethodDef fast_entry(const char *name, PyObject *(*method)(PyObject *, PyObject *const *, Py_ssize_t)) {
    return {name, reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(method)), METH_FASTCALL, nullptr};
}

PyMethodDef loop_methods[] = {fast_entry("plain_step", fast_method<&Loop::plain_step>),
                              fast_entry("solve", fast_method<&Loop::solve>), {}};
PyType_Slot loop_slots[] = {{Py_tp_methods, loop_methods}, {0, nullptr}};

}  // namespace

NB_MODULE(_native, module) {
    if (PyArray_ImportNumPyAPI() < 0) throw nb::python_error();
    // A service that exits with controllers alive has leaked nothing.
    nb::set_leak_warnings(false);
#ifdef HAVE_AVX2_KERNEL
    if (use_avx2()) kernel = &avx2_kernel;
#endif
    module.attr("instruction_set") = use_avx2() ? "avx2" : "portable";
    nb::class_<Design>(module, "Design").def(nb::init<nb::object, nb::object, nb::object>());
    nb::class_<Function>(module, "Function").def(nb::init<nb::object, nb::object, nb::list, int>()).def("__call__", &Function::call);
    nb::class_<Filter>(module, "Filter")
        .def(nb::init<const Design &>(), nb::keep_alive<1, 2>())
        .def("predict", &Filter::predict)
        .def("outputs", &Filter::outputs)
        .def("start", &Filter::start);
    nb::class_<Loop>(module, "Loop", nb::type_slots(loop_slots))
        .def(nb::init<const Design &>(), nb::keep_alive<1, 2>())
        .def("plan", &Loop::plan)
        .def("reset", &Loop::reset)
        .def("snapshot", &Loop::snapshot)
        .def("restore", &Loop::restore)
        .def("memory_layout", &Loop::memory_layout)
        .def("forecasts", &Loop::forecasts, nb::arg().none(), nb::arg().none(), nb::arg().none())
        .def_prop_rw("forecast_errors", &Loop::forecast_errors, &Loop::set_forecast_errors)
        .def("last_input", &Loop::last_input)
        .def("adopt_input", &Loop::adopt_input)
        .def("handovers", &Loop::handovers)
        .def("qp_residuals", &Loop::qp_residuals)
        .def("size_in_bytes", &Loop::bytes);
    bind_fleet(module);
}
