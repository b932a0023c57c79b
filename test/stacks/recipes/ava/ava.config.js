export default { require: ['./recipes/ava/setup.js'], serial: true, timeout: '2m' }
