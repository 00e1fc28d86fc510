// Loaded before the product, it reports every attempt to use anything but a local socket.

const dgram = require('node:dgram')
const dns = require('node:dns')
const { appendFileSync } = require('node:fs')
const net = require('node:net')

function watch(owner, method, isLocal = () => false) {
  const original = owner[method]
  owner[method] = function (...args) {
    if (!isLocal(args.flat()[0])) appendFileSync(process.env.NETWORK_LOG, `${method}\n`)
    return original.apply(this, args)
  }
}

const isPath = (target) => typeof target === 'string' || Boolean(target?.path)
watch(net.Socket.prototype, 'connect', isPath)
watch(net.Server.prototype, 'listen', isPath)
watch(dgram.Socket.prototype, 'bind')
watch(dns, 'lookup')
