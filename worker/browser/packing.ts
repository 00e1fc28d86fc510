// Rearranges a wasm module so that it compresses better, and back. Code mixes opcodes with local indices, offsets and
// call targets. With each kind in a run of its own, the download is about an eighth smaller.
//
// A packed module is itself valid wasm, with one custom section, so that web servers still treat it as wasm. That
// section has an empty name, the length of each stream in four bytes, and then the streams.

const STREAMS = { other: 0, opcodes: 1, locals: 2, offsets: 3, branches: 4, calls: 5, integers: 6 } as const
/** Integer constants have a stream for each opcode that can follow them, since those of one use are much alike. */
const STREAM_COUNT = STREAMS.integers + 256

const HEADER_BYTES = 8
/** The offset of the streams' lengths. Before it are the header, the section's id, its five-byte size and its name. */
const LENGTHS_OFFSET = HEADER_BYTES + 7
const STREAMS_OFFSET = LENGTHS_OFFSET + 4 * STREAM_COUNT
const CODE_SECTION = 10

export function pack(module: Uint8Array): Uint8Array {
  const streams: number[][] = Array.from({ length: STREAM_COUNT }, () => [])
  const move = (stream: number, position: number) => {
    const byte = module[position] ?? 0
    streams[stream]?.push(byte)
    return byte
  }
  const opcodeAfterInteger = (position: number) => {
    let last = position
    while ((module[last] ?? 0) >= 0x80) last++
    return module[last + 1] ?? 0
  }
  walk(module.length, move, opcodeAfterInteger)

  const packed = new Uint8Array(STREAMS_OFFSET + module.length - HEADER_BYTES)
  packed.set(module.subarray(0, HEADER_BYTES))
  const sectionSize = packed.length - (LENGTHS_OFFSET - 1)
  // The size is LEB128, padded to five bytes.
  const sizeBytes = [0, 1, 2, 3, 4].map((place) => ((sectionSize >>> (7 * place)) & 0x7f) | (place < 4 ? 0x80 : 0))
  packed.set(sizeBytes, HEADER_BYTES + 1)
  let start = STREAMS_OFFSET
  for (const [index, stream] of streams.entries()) {
    new DataView(packed.buffer).setUint32(LENGTHS_OFFSET + 4 * index, stream.length)
    packed.set(stream, start)
    start += stream.length
  }
  const isReversible = unpack(packed.buffer).every((byte, position) => byte === module[position])
  if (!isReversible) throw new Error('the wasm has an instruction that packing misreads; add it to `walk`')
  return packed
}

export function unpack(buffer: ArrayBuffer): Uint8Array<ArrayBuffer> {
  const packed = new Uint8Array(buffer)
  const cursors = new Uint32Array(STREAM_COUNT)
  let start = STREAMS_OFFSET
  for (let index = 0; index < STREAM_COUNT; index++) {
    cursors[index] = start
    start += new DataView(buffer).getUint32(LENGTHS_OFFSET + 4 * index)
  }
  if (start !== packed.length) throw new Error('the file is cut short, or is not the wasm of this version')

  const module = new Uint8Array(HEADER_BYTES + packed.length - STREAMS_OFFSET)
  module.set(packed.subarray(0, HEADER_BYTES))
  const move = (stream: number, position: number) => {
    const cursor = cursors[stream] ?? 0
    const byte = packed[cursor] ?? 0
    cursors[stream] = cursor + 1
    module[position] = byte
    return byte
  }
  walk(module.length, move, () => packed[cursors[STREAMS.opcodes] ?? 0] ?? 0)
  return module
}

/**
 * Goes through a module byte by byte, and names the stream of each. `move` copies the byte and returns it.
 * `opcodeAfterInteger` looks ahead, past the constant at a position. Packing and unpacking see the same bytes in the same order.
 */
function walk(
  length: number,
  move: (stream: number, position: number) => number,
  opcodeAfterInteger: (position: number) => number,
): void {
  let position = HEADER_BYTES
  const byte = (stream: number) => (position < length ? move(stream, position++) : 0)
  const leb128 = (stream: number) => {
    let value = 0
    for (let shift = 0; ; shift += 7) {
      const next = byte(stream)
      value |= (next & 0x7f) << shift
      if (next < 0x80) return value
    }
  }

  const instruction = () => {
    const opcode = byte(STREAMS.opcodes)
    if (opcode >= 0x20 && opcode <= 0x22) {
      leb128(STREAMS.locals) // local.get, local.set, local.tee
    } else if (opcode >= 0x28 && opcode <= 0x3e) {
      leb128(STREAMS.opcodes) // The alignment of a load or a store follows from its opcode.
      leb128(STREAMS.offsets)
    } else if (opcode === 0x41 || opcode === 0x42) {
      leb128(STREAMS.integers + opcodeAfterInteger(position)) // i32.const, i64.const
    } else if (opcode === 0x10) {
      leb128(STREAMS.calls)
    } else if (opcode === 0x0c || opcode === 0x0d) {
      leb128(STREAMS.branches) // br, br_if
    } else if (opcode === 0x0e) {
      for (let targets = leb128(STREAMS.branches); targets >= 0 && position < length; targets--)
        leb128(STREAMS.branches)
    } else if ((opcode >= 0x02 && opcode <= 0x04) || opcode === 0x11 || opcode === 0xfc) {
      leb128(STREAMS.opcodes) // The type of a block or an indirect call, or the second half of an opcode.
    } else if (opcode === 0x43 || opcode === 0x44) {
      for (let left = opcode === 0x43 ? 4 : 8; left > 0; left--) byte(STREAMS.other) // f32.const, f64.const
    }
  }

  while (position < length) {
    const isCode = byte(STREAMS.other) === CODE_SECTION
    const sectionEnd = Math.min(leb128(STREAMS.other) + position, length)
    // The code section has the number of functions, and then for each its size, its locals and its instructions.
    if (isCode) leb128(STREAMS.other)
    while (isCode && position < sectionEnd) {
      const bodyEnd = Math.min(leb128(STREAMS.other) + position, length)
      for (let fields = 2 * leb128(STREAMS.opcodes); fields > 0 && position < bodyEnd; fields--) leb128(STREAMS.opcodes)
      while (position < bodyEnd) instruction()
    }
    while (position < sectionEnd) byte(STREAMS.other)
  }
}
