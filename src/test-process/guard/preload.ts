// Every process and thread that guarded code starts loads this file before its own. So it must load quickly.
import { takeOrders } from './descendants.js'
import { Guard } from './guard.js'

const orders = takeOrders()
if (orders) Guard.inherit(orders)
