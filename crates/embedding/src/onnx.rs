//! Finds the weights in an ONNX file. The file's graph is not run: it only shows which matrix belongs to which layer.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};
use rten_onnx::onnx::{DataType, ModelProto, NodeProto, TensorProto};

/// In a quantised model, a cast and a scaling come between a multiplication and the addition of its bias.
const MAX_STEPS_TO_MATRIX: usize = 4;

/// A matrix, stored row by row.
pub struct Tensor {
    values: Values,
    pub rows: usize,
    pub columns: usize,
}

enum Values {
    /// Four bytes each, in little-endian order.
    Floats(Vec<u8>),
    /// Each column has a scale and a zero point, and a byte stands for `(byte - zero_point) * scale`.
    Quantized { bytes: Vec<u8>, is_signed: bool, scales: Vec<f32>, zero_points: Vec<f32> },
}

impl Tensor {
    pub fn row(&self, index: usize) -> Vec<f32> {
        match &self.values {
            Values::Floats(bytes) => floats_in(&bytes[4 * index * self.columns..][..4 * self.columns]),
            Values::Quantized { bytes, is_signed, scales, zero_points } => {
                let bytes = &bytes[index * self.columns..][..self.columns];
                let values = bytes.iter().zip(scales).zip(zero_points);
                values.map(|((byte, scale), zero_point)| (read_byte(*byte, *is_signed) - zero_point) * scale).collect()
            }
        }
    }
}

pub struct OnnxFile {
    nodes: Vec<NodeProto>,
    /// The tensors that have not been taken yet, by name.
    tensors: HashMap<String, TensorProto>,
}

impl OnnxFile {
    pub fn parse(bytes: Vec<u8>) -> Result<Self> {
        let graph = ModelProto::parse_buf(&bytes)?.graph.context("it has no graph")?;
        let tensors = graph.initializer.into_iter().filter_map(|tensor| Some((tensor.name.clone()?, tensor)));
        Ok(Self { nodes: graph.node, tensors: tensors.collect() })
    }

    pub fn has(&self, name: &str) -> bool {
        self.tensors.contains_key(name)
    }

    pub fn take_vector(&mut self, name: &str, length: usize) -> Result<Vec<f32>> {
        let numbers = self.take_numbers(name)?;
        ensure!(numbers.len() == length, "{name} has {} numbers, and not {length}", numbers.len());
        Ok(numbers)
    }

    /// Takes the matrix of that name, or the quantised one that stands in for it.
    pub fn take_matrix(&mut self, name: &str, columns: usize) -> Result<Tensor> {
        let tensor = self.take(name).or_else(|error| self.take(&format!("{name}_quantized")).or(Err(error)))?;
        let bytes = tensor.raw_data.unwrap_or_default().into_inner();
        let (count, values) = match tensor.data_type {
            Some(DataType::FLOAT) => (bytes.len() / 4, Values::Floats(bytes)),
            Some(kind @ (DataType::INT8 | DataType::UINT8)) => {
                let scales = self.take_for_each_column(&format!("{name}_scale"), columns)?;
                let zero_points = self.take_for_each_column(&format!("{name}_zero_point"), columns)?;
                (bytes.len(), Values::Quantized { bytes, is_signed: kind == DataType::INT8, scales, zero_points })
            }
            _ => bail!("{name} is neither in 32-bit floats nor in bytes"),
        };
        let rows = count / columns;
        ensure!(rows > 0 && tensor.dims == [rows as i64, columns as i64], "{name} has the shape {:?}", tensor.dims);
        Ok(Tensor { values, rows, columns })
    }

    /// The name of a layer's matrix. An export keeps only the name of the bias, so this walks back from the node that
    /// adds the bias to the one that multiplies.
    pub fn matrix_before(&self, bias: &str) -> Result<String> {
        let mut node = self.nodes.iter().find(|node| node.input.iter().any(|input| input == bias));
        for _ in 0..MAX_STEPS_TO_MATRIX {
            let Some(NodeProto { op_type, input, .. }) = node else { break };
            if let (Some("MatMul" | "MatMulInteger"), [_, matrix, ..]) = (op_type.as_deref(), input.as_slice()) {
                return Ok(matrix.trim_end_matches("_quantized").to_owned());
            }
            let operand = input.iter().find(|input| *input != bias);
            node = self.nodes.iter().find(|node| node.output.first() == operand);
        }
        bail!("it has no matrix for {bias}")
    }

    /// One number in the file may serve for all columns.
    fn take_for_each_column(&mut self, name: &str, columns: usize) -> Result<Vec<f32>> {
        let numbers = self.take_numbers(name)?;
        ensure!(numbers.len() == 1 || numbers.len() == columns, "{name} has {} numbers", numbers.len());
        Ok(numbers.into_iter().cycle().take(columns).collect())
    }

    /// A small tensor may have its numbers in a field for their type, in place of raw bytes.
    fn take_numbers(&mut self, name: &str) -> Result<Vec<f32>> {
        let TensorProto { data_type, raw_data, float_data, int32_data, .. } = self.take(name)?;
        Ok(match (data_type, raw_data.map(|bytes| bytes.into_inner())) {
            (Some(DataType::FLOAT), Some(bytes)) => floats_in(&bytes),
            (Some(DataType::FLOAT), None) => float_data,
            (kind, Some(bytes)) => bytes.iter().map(|byte| read_byte(*byte, kind == Some(DataType::INT8))).collect(),
            (_, None) => int32_data.iter().map(|number| *number as f32).collect(),
        })
    }

    fn take(&mut self, name: &str) -> Result<TensorProto> {
        self.tensors.remove(name).with_context(|| format!("it has no tensor {name}"))
    }
}

fn floats_in(bytes: &[u8]) -> Vec<f32> {
    bytes.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes)).collect()
}

fn read_byte(byte: u8, is_signed: bool) -> f32 {
    if is_signed { byte.cast_signed().into() } else { byte.into() }
}
