// Rearranges a wasm module so that it compresses better, and back. Code mixes opcodes with local indices, offsets and
// call targets. With each kind in a run of its own, the download is about an eighth smaller. The sizes of the functions
// are left out, since they do not compress and unpacking can work them out.
//
// A packed module is itself valid wasm, with one custom section, so that web servers still treat it as wasm. That
// section has an empty name, the lengths of the module and of each stream in four bytes each, and then the streams.

const STREAMS = {
  other: 0,
  opcodes: 1,
  declarations: 2,
  locals: 3,
  offsets: 4,
  branches: 5,
  tables: 6,
  calls: 7,
} as const
/** Integer constants have a stream for each opcode that can follow them, since those of one use are much alike. */
const INTEGER_STREAMS = Object.keys(STREAMS).length
/** Operands that are nearly always the same for one opcode, such as a load's alignment, have a stream for each opcode. */
const OPERAND_STREAMS = INTEGER_STREAMS + 256
const STREAM_COUNT = OPERAND_STREAMS + 256

const HEADER_BYTES = 8
/** Before the module's length come the header, the section's id, its five-byte size and its name. */
const MODULE_LENGTH_OFFSET = HEADER_BYTES + 7
const STREAM_LENGTHS_OFFSET = MODULE_LENGTH_OFFSET + 4
const STREAMS_OFFSET = STREAM_LENGTHS_OFFSET + 4 * STREAM_COUNT
const CODE_SECTION = 10
const DAMAGED = 'the file is cut short, or is not the wasm of this version'
const MISREAD = 'the wasm has an instruction that packing misreads; add it to `walk`'

/** Copies bytes from a module to its streams, or back. */
interface Copier {
  isAtEnd(): boolean
  /** Copies the module's next byte, which belongs in `stream`, and returns it. */
  copyByte(stream: number): number
  /** Deals with the size that precedes a function, and calls `copyBody` for the rest of it. */
  copyFunction(copyBody: () => void): void
  /** Looks ahead, past the integer constant that comes next. */
  opcodeAfterInteger(): number
}

export function pack(module: Uint8Array): Uint8Array {
  const streams: number[][] = Array.from({ length: STREAM_COUNT }, () => [])
  let position = HEADER_BYTES
  const positionAfterNumber = () => {
    let last = position
    while ((module[last] ?? 0) >= 0x80) last++
    return last + 1
  }
  walk({
    isAtEnd: () => position === module.length,
    copyByte(stream) {
      const byte = module[position++]
      if (byte === undefined) throw new Error(MISREAD)
      streams[stream]?.push(byte)
      return byte
    },
    copyFunction(copyBody) {
      position = positionAfterNumber()
      copyBody()
    },
    opcodeAfterInteger: () => module[positionAfterNumber()] ?? 0,
  })

  const packed = new Uint8Array(streams.reduce((length, stream) => length + stream.length, STREAMS_OFFSET))
  const view = new DataView(packed.buffer)
  packed.set(module.subarray(0, HEADER_BYTES))
  packed.set(encodeLeb128(packed.length - (MODULE_LENGTH_OFFSET - 1), 5), HEADER_BYTES + 1)
  view.setUint32(MODULE_LENGTH_OFFSET, module.length)
  let start = STREAMS_OFFSET
  for (const [index, stream] of streams.entries()) {
    view.setUint32(STREAM_LENGTHS_OFFSET + 4 * index, stream.length)
    packed.set(stream, start)
    start += stream.length
  }
  const isReversible = unpack(packed.buffer).every((byte, position) => byte === module[position])
  if (!isReversible) throw new Error(MISREAD)
  return packed
}

export function unpack(buffer: ArrayBuffer): Uint8Array<ArrayBuffer> {
  const packed = new Uint8Array(buffer)
  const view = new DataView(buffer)
  const cursors = new Uint32Array(STREAM_COUNT)
  let start = STREAMS_OFFSET
  for (let index = 0; index < STREAM_COUNT; index++) {
    cursors[index] = start
    start += view.getUint32(STREAM_LENGTHS_OFFSET + 4 * index)
  }
  if (start !== packed.length) throw new Error(DAMAGED)

  const module = new Uint8Array(view.getUint32(MODULE_LENGTH_OFFSET))
  module.set(packed.subarray(0, HEADER_BYTES))
  let position = HEADER_BYTES
  walk({
    isAtEnd: () => position === module.length,
    copyByte(stream) {
      if (position >= module.length) throw new Error(DAMAGED)
      const cursor = cursors[stream] ?? 0
      const byte = packed[cursor] ?? 0
      cursors[stream] = cursor + 1
      module[position++] = byte
      return byte
    },
    copyFunction(copyBody) {
      const bodyStart = position
      copyBody()
      const size = encodeLeb128(position - bodyStart)
      module.copyWithin(bodyStart + size.length, bodyStart, position)
      module.set(size, bodyStart)
      position += size.length
    },
    opcodeAfterInteger: () => packed[cursors[STREAMS.opcodes] ?? 0] ?? 0,
  })
  return module
}

function encodeLeb128(value: number, minBytes = 1): number[] {
  if (value < 0x80 && minBytes <= 1) return [value]
  return [(value & 0x7f) | 0x80, ...encodeLeb128(value >>> 7, minBytes - 1)]
}

/** Goes through a module byte by byte, and names the stream of each. Packing and unpacking see the same bytes in the same order. */
function walk({ isAtEnd, copyByte, copyFunction, opcodeAfterInteger }: Copier): void {
  const copyBytes = (stream: number, count: number) => {
    for (let left = count; left > 0; left--) copyByte(stream)
  }
  const copyLeb128 = (stream: number) => {
    let value = 0
    for (let shift = 0; ; shift += 7) {
      const next = copyByte(stream)
      value |= (next & 0x7f) << shift
      if (next < 0x80) return value
    }
  }

  const copyOperands = (opcode: number) => {
    if (opcode >= 0x20 && opcode <= 0x22) {
      copyLeb128(STREAMS.locals) // local.get, local.set, local.tee
    } else if (opcode >= 0x28 && opcode <= 0x3e) {
      copyLeb128(OPERAND_STREAMS + opcode) // The alignment of a load or a store.
      copyLeb128(STREAMS.offsets)
    } else if (opcode === 0x41 || opcode === 0x42) {
      copyLeb128(INTEGER_STREAMS + opcodeAfterInteger()) // i32.const, i64.const
    } else if (opcode === 0x10) {
      copyLeb128(STREAMS.calls)
    } else if (opcode === 0x0c || opcode === 0x0d) {
      copyLeb128(STREAMS.branches) // br, br_if
    } else if (opcode === 0x0e) {
      for (let targets = copyLeb128(STREAMS.tables); targets >= 0; targets--) copyLeb128(STREAMS.tables) // br_table
    } else if (opensBlock(opcode) || opcode === 0x11 || opcode === 0xfc || (opcode >= 0x23 && opcode <= 0x26)) {
      // The type of a block or an indirect call, the second half of an opcode, or the index of a global or a table.
      copyLeb128(OPERAND_STREAMS + opcode)
    } else if (opcode === 0x43 || opcode === 0x44) {
      copyBytes(STREAMS.other, opcode === 0x43 ? 4 : 8) // f32.const, f64.const
    }
  }

  // A body has a count and a type for each run of locals, and then instructions up to the `end` that closes it.
  const copyBody = () => {
    for (let fields = 2 * copyLeb128(STREAMS.declarations); fields > 0; fields--) copyLeb128(STREAMS.declarations)
    let openBlocks = 1
    while (openBlocks > 0) {
      const opcode = copyByte(STREAMS.opcodes)
      copyOperands(opcode)
      if (opensBlock(opcode)) openBlocks++
      if (opcode === 0x0b) openBlocks-- // end
    }
  }

  while (!isAtEnd()) {
    const section = copyByte(STREAMS.other)
    const sectionSize = copyLeb128(STREAMS.other)
    if (section === CODE_SECTION) {
      for (let functions = copyLeb128(STREAMS.other); functions > 0; functions--) copyFunction(copyBody)
    } else {
      copyBytes(STREAMS.other, sectionSize)
    }
  }
}

/** Whether the opcode is `block`, `loop` or `if`. */
const opensBlock = (opcode: number) => opcode >= 0x02 && opcode <= 0x04
