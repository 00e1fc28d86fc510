// Loaded into the product with `--require`. It appends to `$NETWORK_LOG` each use of anything but a local socket.

const dgram = require('node:dgram')
const dns = require('node:dns')
const { appendFileSync } = require('node:fs')
const net = require('node:net')

function logCalls(owner, method, isLocal = () => false) {
  const original = owner[method]
  owner[method] = function (...args) {
    if (!isLocal(args.flat()[0])) appendFileSync(process.env.NETWORK_LOG, `${method}\n`)
    return original.apply(this, args)
  }
}

const isPath = (target) => typeof target === 'string' || Boolean(target?.path)
logCalls(net.Socket.prototype, 'connect', isPath)
logCalls(net.Server.prototype, 'listen', isPath)
logCalls(dgram.Socket.prototype, 'bind')
logCalls(dns, 'lookup')
