#!/usr/bin/env bash
# Makes the files beside it: one signal, as programs other than FFmpeg write it. The tests only
# read them. Needs GStreamer with its plugins, sox, flac, vorbis-tools, mkvtoolnix and sndfile-programs.
cd "$(dirname "$0")" || exit
sox -D -n -r 8000 -b 16 original.flac synth 0.4 sine 200-1500 gain -9 pad 0 0.8 repeat 2 trim 0 3.05
wav() { sox -D original.flac -t wav - "$@" 2>/dev/null; }
raw() { sox -D original.flac -t raw - "$@"; }
from_raw() { sox -D -t raw -r 8000 -b 16 -c 1 -e signed - "$@" - 2>/dev/null; }
gst() { gst-launch-1.0 -q filesrc location=original.flac ! flacparse ! flacdec ! audioconvert ! audioresample ! "$@" 2>/dev/null; }

gst vorbisenc ! webmmux ! filesink location=gstreamer.webm
gst audio/x-raw,rate=48000 ! opusenc audio-type=restricted-lowdelay bitrate=32000 ! matroskamux ! fdsink | cat >gstreamer-piped.mka
gst audio/x-raw,format=F32LE ! identity eos-after=2 ! taginject tags=title=Talk ! wavenc ! fdsink | cat >gstreamer-piped.wav
gst lamemp3enc ! avimux ! fdsink | cat >gstreamer-piped.avi
raw trim 0 0.4 | from_raw -b 24 -t caf | cat >sox-piped.caf
raw trim 0 0.4 | from_raw -b 24 -t w64 | cat >sox-piped.w64
raw trim 0 0.4 | from_raw -t aiff | cat >sox-piped.aiff
raw | from_raw -t flac | cat >sox-piped.flac
sox original.flac -C 7 -t amr-nb sox.amr
flac -sdc sox-piped.flac 2>/dev/null | head -c 6444 >flac-piped.wav
wav rate 48000 | oggenc -Q -q 0 - -o oggenc.ogg
mkvmerge -q --engage no_simpleblocks -o mkvmerge.mka oggenc.ogg
sndfile-convert -alac16 original.flac sndfile.caf
