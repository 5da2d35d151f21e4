//! NumPy's arrays to tensors and records, with one copy; and results to arrays.

use numpy::{Element, PyArray1, PyArrayDyn, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use qfg::{Complex64, RecordValues};

use crate::errors::{OrRaise, refusal};

/// An array that nothing can change. Models share its entries.
#[pyclass(frozen, from_py_object, module = "qfg._native")]
#[derive(Clone)]
pub struct Tensor(pub qfg::Tensor);

/// In row-major order, whatever the strides. `None` if the array has another dtype.
fn converted<S: Element + Copy, T>(
    array: &Bound<'_, PyUntypedArray>,
    convert: impl Fn(S) -> T,
) -> PyResult<Option<Vec<T>>> {
    let Ok(array) = array.cast::<PyArrayDyn<S>>() else { return Ok(None) };
    let (view, mut entries) = (array.try_readonly()?, Vec::new());
    entries
        .try_reserve_exact(array.len())
        .map_err(|_| refusal("there is not enough memory for a copy of this array"))?;
    match view.as_slice().ok().filter(|_| array.is_c_contiguous()) {
        Some(all) => entries.extend(all.iter().copied().map(convert)),
        None => view.as_array().iter().for_each(|&entry| entries.push(convert(entry))),
    }
    Ok(Some(entries))
}

fn from_reals<T>(array: &Bound<'_, PyUntypedArray>, convert: impl Fn(f64) -> T) -> PyResult<Vec<T>> {
    macro_rules! first_of {
        ($($kind:ty),*) => {$(
            if let Some(entries) = converted(array, |entry: $kind| convert(entry as f64))? {
                return Ok(entries);
            }
        )*};
    }
    first_of!(f32, i64, i32, i16, i8, u64, u32, u16, u8);
    let doubles = converted(array, &convert)?;
    doubles
        .map_or_else(|| converted(array, |entry: bool| convert(entry.into())), |found| Ok(Some(found)))?
        .ok_or_else(|| refusal(format!("an array of {} has no real numbers", array.dtype())))
}

fn complexes(array: &Bound<'_, PyUntypedArray>) -> PyResult<Vec<Complex64>> {
    if let Some(entries) = converted(array, |entry: Complex64| entry)? {
        return Ok(entries);
    }
    let singles = converted(array, |entry: numpy::Complex32| Complex64::new(entry.re.into(), entry.im.into()))?;
    singles.map_or_else(|| from_reals(array, Complex64::from), Ok)
}

/// From a table.
pub fn records(array: &Bound<'_, PyUntypedArray>) -> PyResult<qfg::Records> {
    let &[rows, columns] = array.shape() else { return Err(refusal("records have one or two axes")) };
    let values = if let Some(bytes) = converted(array, |value: i8| value)? {
        RecordValues::I8(bytes)
    } else if let Some(singles) = converted(array, |value: f32| value)? {
        RecordValues::F32(singles)
    } else {
        RecordValues::F64(from_reals(array, |value| value)?)
    };
    qfg::Records::from_values([rows, columns], values).or_raise()
}

/// It takes the entries over.
pub fn shaped<'py, T: Element>(py: Python<'py>, shape: &[usize], entries: Vec<T>) -> PyResult<Bound<'py, PyAny>> {
    /// rust-numpy reshapes to no more axes than this, and NumPy 2 to twice as many.
    const MOST_AXES: usize = 32;

    let flat = PyArray1::from_vec(py, entries);
    match shape.len() {
        1 => Ok(flat.into_any()),
        ..=MOST_AXES => Ok(flat.reshape(shape)?.into_any()),
        _ => flat.call_method1("reshape", (shape.to_vec(),)),
    }
}

pub fn of_tensor<'py>(py: Python<'py>, tensor: &qfg::Tensor) -> PyResult<Bound<'py, PyAny>> {
    shaped(py, tensor.shape(), tensor.entries().to_vec())
}

#[pymethods]
impl Tensor {
    #[new]
    fn new(array: &Bound<'_, PyUntypedArray>) -> PyResult<Self> {
        qfg::Tensor::new(array.shape(), complexes(array)?).or_raise().map(Self)
    }

    /// From the row, the column and the value of each entry. Those at one place add up.
    #[staticmethod]
    fn sparse(
        shape: [usize; 2],
        rows: &Bound<'_, PyUntypedArray>,
        columns: &Bound<'_, PyUntypedArray>,
        values: &Bound<'_, PyUntypedArray>,
    ) -> PyResult<Self> {
        let [rows, columns] = [rows, columns].map(|indices| from_reals(indices, |index| index as usize));
        let places = rows?.into_iter().zip(columns?);
        qfg::Tensor::sparse(shape, places.zip(complexes(values)?).map(|((row, column), value)| (row, column, value)))
            .or_raise()
            .map(Self)
    }

    #[staticmethod]
    fn load(path: std::path::PathBuf) -> PyResult<Self> {
        qfg::Tensor::load(path).or_raise().map(Self)
    }

    /// How to make it again.
    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let class = py.get_type::<Self>();
        let Some(entries) = self.0.sparse_entries() else {
            return Ok((class.into_any(), (of_tensor(py, &self.0)?,).into_pyobject(py)?.into_any()));
        };
        let (rows, columns, values): (Vec<usize>, Vec<usize>, Vec<Complex64>) = entries.collect();
        let parts = (
            self.0.shape(),
            PyArray1::from_vec(py, rows),
            PyArray1::from_vec(py, columns),
            PyArray1::from_vec(py, values),
        );
        Ok((class.getattr("sparse")?, parts.into_pyobject(py)?.into_any()))
    }
}
