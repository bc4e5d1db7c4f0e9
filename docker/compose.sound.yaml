# The host's sound cards. Apart, because a container that names /dev/snd cannot start without it.
# export AUDIO_GID=$(stat -c %g /dev/snd/timer)
# MICPICK_DEVICE=USB docker compose -f docker/compose.yaml -f docker/compose.sound.yaml up
services:
  micpick:
    command: [serve, --host, 0.0.0.0, --tls-self-signed, --device, "${MICPICK_DEVICE:-default}"]
    devices: ["/dev/snd:/dev/snd"]
    # By number: a name would be looked up in the image. 29 is `audio` on Debian and Ubuntu.
    group_add: ["${AUDIO_GID:-29}"]
